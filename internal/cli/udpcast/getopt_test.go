package udpcast

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// parsed returns what a command line sets, then its other arguments, or else its error.
func parsed(args ...string) string {
	var got []string
	flag := func(names string, letter byte, value string) Flag {
		return Flag{Names: names, Letter: letter, Value: value, Set: func(v string) error {
			got = append(got, strings.Fields(names)[0]+"="+v)
			return nil
		}}
	}
	exact := flag("printing", 0, "")
	exact.Exact = true
	others, err := Parse([]Flag{
		flag("portbase port", 'P', "N"), flag("pipe", 'p', "C"), flag("nokbd", 'k', ""), exact,
		flag("mcast-rdv mcast-all", 0, "A"), {Names: "nosync", Letter: 'n'}, {Names: "kill", Letter: 'K', Refusal: "no"},
	}, args)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(got, others)
}

func TestFlagsAreReadAsGetoptReadsThem(t *testing.T) {
	for line, want := range map[string]string{
		"--port|1|--portb=2|--po|3": "[portbase=1 portbase=2 portbase=3] []",
		"--mcast|a":                 "[mcast-rdv=a] []",
		"-knP9|-p|-k":               "[nokbd= portbase=9 pipe=-k] []",
		"a||--nok|-|--|--nokbd":     "[nokbd=] [a - --nokbd]",
		"--pipe=|--pipe||--pipe=a=": "[pipe= pipe= pipe=a=] []",
		"--printing":                "[printing=] []",
		"--pr":                      `there is no flag "--pr"`,
		"--p":                       `"--p" could be --portbase or --pipe`,
		"-kx":                       `there is no flag "-x"`,
		"--nokbd=1":                 "--nokbd takes no value",
		"-P":                        "--portbase needs a value",
		"-nK":                       "--kill cannot be honoured: no",
	} {
		if got := parsed(strings.Split(line, "|")...); got != want {
			t.Errorf("%s gives %s, want %s", line, got, want)
		}
	}
}

func TestNumbersAreReadAsAtoiReadsThem(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"": 0, "010": 10, "60s": 60, "1.5": 1, "-1": -1, "x": -1, "99999999999999999999": -1,
	} {
		var got time.Duration
		if err := Time(&got, 1)(value); err != nil {
			got = -1
		}
		if got != want {
			t.Errorf("%q gives %d, want %d", value, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("--port|1|-kP9||--|--x")
	f.Fuzz(func(t *testing.T, line string) {
		var c Common
		args := strings.Split(line, "|")
		flags := slices.DeleteFunc(c.Flags('T'), func(f Flag) bool { return f.Letter == 'M' }) // it would ask DNS
		others, err := Parse(flags, args)
		for _, other := range others {
			if other == "" || !slices.Contains(args, other) {
				t.Errorf("%q is not one of the arguments", other)
			}
		}
		if err == nil && c.SenderPort() <= c.ReceiverPort() {
			t.Errorf("the ports are %d and %d", c.ReceiverPort(), c.SenderPort())
		}
	})
}
