package cli

import (
	"flag"
	"strings"
	"testing"
	"time"
)

type flagValue[T any] interface {
	*T
	flag.Value
}

func checkValues[T comparable, P flagValue[T]](t *testing.T, good map[string]T, bad map[string][]string) {
	t.Helper()
	for text, want := range good {
		var got T
		if err := P(&got).Set(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for complaint, texts := range bad {
		for _, text := range texts {
			if err := P(new(T)).Set(text); err == nil || !strings.Contains(err.Error(), complaint) {
				t.Errorf("%q: got %v, want an error with %q", text, err, complaint)
			}
		}
	}
}

func TestRate(t *testing.T) {
	checkValues(t, map[string]Rate{
		"100M": 100e6, "1.5G": 1.5e9, "5k": 5000, "40Mbit": 40e6, "40mbps": 40e6, "40 Mb/s": 40e6,
		"40MBit/s": 40e6, "9600": 9600, "010k": 10e3, "4.35M": 4_350_000, "auto": 0,
	}, map[string][]string{
		"could mean bytes": {"40MB", "40MB/s", "40MBps", "40MiB", "40mb"},
		"such as 100M":     {"", "M", "-5M", "1e6", "1.2.3M", "5x"},
		"at least 1":       {"0", "0.1"},
		"too large":        {"99999999T"},
	})
}

func TestPercent(t *testing.T) {
	checkValues(t, map[string]Percent{"20%": 20, "20": 20, "0.5%": 0.5, "0": 0, "150%": 150},
		map[string][]string{"such as 20%": {"", "%", "-1%", "NaN", "20%%"}})
	if got := Percent(25).Fraction(); got != 0.25 {
		t.Errorf("25%% is %v", got)
	}
}

func TestSize(t *testing.T) {
	checkValues(t, map[string]Size{
		"1408": 1408, "64MiB": 64 << 20, "1G": 1 << 30, "1GB": 1e9, "1.5k": 1536, "2Ki": 2048, "7B": 7, "0": 0,
	}, map[string][]string{"such as 1408": {"", "-1", "1.5", "1Mbit", "1iB"}, "too large": {"9000P"}})
}

func TestDuration(t *testing.T) {
	checkValues(t, map[string]Duration{
		"30": Duration(30 * time.Second), "0.25": Duration(250 * time.Millisecond), "1h30m": Duration(90 * time.Minute),
		"7d": Duration(7 * day), "1d12h": Duration(36 * time.Hour), "1.5d": Duration(36 * time.Hour), "0": 0,
	}, map[string][]string{
		"such as 30s": {"", "-1s", "d", "1d-1h", "1d5", "2days"}, "too large": {"200000d", "106751d24h"},
	})
}

func TestPairs(t *testing.T) {
	var pairs Pairs
	for _, step := range []struct {
		text string
		ok   bool
	}{{"b=x=1,y", true}, {"a=", true}, {"a=again", false}, {"=v", false}, {"bare", false}} {
		if err := pairs.Set(step.text); (err == nil) != step.ok {
			t.Errorf("%q: %v", step.text, err)
		}
	}
	if got := pairs.String(); got != "a= b=x=1,y" {
		t.Errorf("got %q", got)
	}
}

func checkRoundTrip[T ~int64 | ~float64, P flagValue[T]](t *testing.T, text string) {
	var first, second T
	if P(&first).Set(text) != nil {
		return
	}
	if err := P(&second).Set(P(&first).String()); err != nil || first != second || first < 0 {
		t.Fatalf("%q is %T %v, which reads back as %v, %v", text, first, first, second, err)
	}
}

func FuzzValuesReadBack(f *testing.F) {
	for _, seed := range []string{"1.5G", "40mbps", "0.5%", "64MiB", "1d12h", "1.000000001", "k=v"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkRoundTrip[Rate](t, text)
		checkRoundTrip[Percent](t, text)
		checkRoundTrip[Size](t, text)
		checkRoundTrip[Duration](t, text)
		var pairs Pairs
		if pairs.Set(text) == nil && pairs.String() != text {
			t.Fatalf("%q became %q", text, pairs)
		}
	})
}

func TestEveryKindOfNumberIsDecimal(t *testing.T) {
	otherBases := []string{"0x10", "0o10", "0b10", "1_0"}
	checkValues(t, map[string]decimal{"010": 10, "08": 8, "-010": -10},
		map[string][]string{"whole number": append(otherBases, "", "1.5"), "too large": {"99999999999999999999"}})
	checkValues(t, map[string]port{"010": 10, "06120": 6120}, map[string][]string{"want a port": otherBases})
	checkValues(t, map[string]Size{"010": 10, "010K": 10 << 10}, map[string][]string{"bytes": otherBases})
	checkValues(t, map[string]Rate{"010": 10, "08M": 8e6}, map[string][]string{"bits a second": otherBases})
	checkValues(t, map[string]Percent{"010": 10, "010.5%": 10.5}, map[string][]string{"percentage": otherBases})
	checkValues(t, map[string]Duration{
		"010": Duration(10 * time.Second), "010m": Duration(10 * time.Minute), "010d010h": Duration(250 * time.Hour),
	}, map[string][]string{"duration": otherBases})
}

func TestACountIsDecimalAndWithinItsBounds(t *testing.T) {
	for text, want := range map[string]string{
		"010": "", "011": "--count is 11; want 1 to 10", "0": "--count is 0", "0xa": "want a whole number",
	} {
		trial, count := newTrial(), 0
		trial.program.Root.Flags = append(trial.program.Root.Flags, Count("count", &count, 1, 10, "", ""))
		status := trial.run(t.Context(), "send --count "+text)
		if (status == 0 && count == 10) != (want == "") || !strings.Contains(trial.stderr.String(), want) {
			t.Errorf("%s: got %d, status %d: %s", text, count, status, &trial.stderr)
		}
	}
}
