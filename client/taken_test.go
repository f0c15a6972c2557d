package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	noon      = time.Date(2020, 1, 2, 12, 0, 0, 0, time.UTC)
	oneSender = netip.MustParseAddr("192.0.2.1")
)

// pushAt is the push of "a" that was made so many minutes after noon.
func pushAt(minutes byte) *wire.Ticket {
	t := &wire.Ticket{Name: "a", Issued: noon.Add(time.Duration(minutes) * time.Minute)}
	t.Serial[0] = minutes
	return t
}

func deliveredAt(minutes byte) takenLine {
	line := takenLineFor(pushAt(minutes).Issued, pushAt(minutes), oneSender)
	line.Done, line.Identity = line.Made, 1<<64-1
	return line
}

func textOf(t testing.TB, lines ...takenLine) []byte {
	t.Helper()
	var text bytes.Buffer
	for _, line := range lines {
		must(t, json.NewEncoder(&text).Encode(line))
	}
	return text.Bytes()
}

func reopened(t *testing.T, key wire.ReceiverID) *takenLog {
	t.Helper()
	m, err := openTaken(key)
	must(t, err)
	return m
}

func hasHad(m *takenLog, minutes byte) bool {
	_, ok := m.find(pushAt(minutes))
	return ok
}

func TestPushesAreOrderedByOurClockAndFailingThatTheSenders(t *testing.T) {
	here, other := deliveredAt(0), netip.MustParseAddr("192.0.2.2")
	for name, c := range map[string]struct {
		sender            netip.Addr
		made, issued, now time.Duration // after the one that is here
		older             bool
	}{
		"earlier":                          {oneSender, -time.Minute, -time.Minute, time.Hour, true},
		"later":                            {oneSender, time.Minute, time.Minute, time.Hour, false},
		"earlier, from a clock that leads": {other, -time.Minute, time.Hour, time.Hour, true},
		"later, from a clock that lags":    {oneSender, time.Minute, -time.Hour, time.Hour, false},
		"just earlier, and delayed":        {oneSender, ageSlack, -time.Millisecond, time.Hour, true},
		"just later":                       {oneSender, -ageSlack, time.Millisecond, time.Hour, false},
		"at once, from another sender":     {other, -ageSlack, -time.Hour, time.Hour, false},
		"later, with our clock set back":   {oneSender, -time.Hour, time.Minute, -time.Hour, false},
		"earlier, with our clock set back": {oneSender, -time.Hour, -time.Minute, -time.Hour, true},
	} {
		line := takenLine{Sender: c.sender, Made: noon.Add(c.made), Issued: noon.Add(c.issued)}
		if got := line.olderThan(here, noon.Add(c.now)); got != c.older {
			t.Errorf("%s: older is %v", name, got)
		}
	}
}

func TestTheNextProcessRefusesOnlyAnOlderPushToTheSamePlace(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	placing := deliveredAt(5)
	placing.Done = time.Time{}
	must(t, reopened(t, 1).add(placing))
	for name, c := range map[string]struct {
		change  func(*takenLine)
		refused bool
	}{
		"older":             {func(*takenLine) {}, true},
		"newer":             {func(l *takenLine) { *l = deliveredAt(6) }, false},
		"the same":          {func(l *takenLine) { l.Serial = placing.Serial }, false},
		"of another name":   {func(l *takenLine) { l.Name = "b" }, false},
		"to another output": {func(l *takenLine) { l.Output = "b" }, false},
		"with no time":      {func(l *takenLine) { l.Issued = time.Time{} }, false},
		"a job that waited": {func(l *takenLine) {
			job := pushAt(4)
			job.Age = time.Hour
			*l = takenLineFor(job.Issued.Add(job.Age), job, oneSender)
		}, true},
	} {
		line := deliveredAt(4)
		c.change(&line)
		if err := reopened(t, 1).checkOrder(line); (err != nil) != c.refused {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if hasHad(reopened(t, 1), 5) {
		t.Error("a push that was never finished counts as had")
	}
	must(t, reopened(t, 2).checkOrder(deliveredAt(4)))
}

func TestAScriptHasNotHadWhatOneBesideItWentOnToTake(t *testing.T) {
	const ours, beside, earlier = 1, 2, 3
	by := func(parent int, minutes byte) takenLine {
		line := deliveredAt(minutes)
		line.Parent = parent
		return line
	}
	m := newTaken("", textOf(t, by(earlier, 0), by(beside, 1), by(ours, 1), by(beside, 2)), ours)
	if got := []bool{hasHad(m, 0), hasHad(m, 1), hasHad(m, 2)}; !slices.Equal(got, []bool{true, true, false}) {
		t.Errorf("had %v", got)
	}
}

func TestALineThatIsCutOffOrOfAnotherVersionCostsOnlyItself(t *testing.T) {
	later := deliveredAt(2)
	later.Version++
	whole, last := textOf(t, deliveredAt(1), later), textOf(t, deliveredAt(3))
	for length := range len(last) - 1 {
		m := newTaken("", slices.Concat(whole, last[:length]), 0)
		if !slices.Equal(m.lines, []takenLine{deliveredAt(1)}) {
			t.Fatalf("after %q: %+v", last[:length], m.lines)
		}
	}
}

func TestTrimmingKeepsTheLatestLinesOfEveryProcess(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	path, filler := reopened(t, 1).path, []byte(`{"version":1}`+"\n")
	must(t, os.WriteFile(path, slices.Concat(textOf(t, deliveredAt(1)), bytes.Repeat(filler, 2*keptLines-2)), 0o600))
	waiting := reopened(t, 1)
	must(t, appendLines(path, deliveredAt(2))) // as another listener does meanwhile
	must(t, waiting.add(deliveredAt(3)))
	m := reopened(t, 1)
	if got := []bool{hasHad(m, 1), hasHad(m, 2), hasHad(m, 3)}; !slices.Equal(got, []bool{false, true, true}) {
		t.Errorf("had %v", got)
	}
	files, _ := os.ReadDir(filepath.Dir(path))
	if len(files) != 1 || len(m.lines) != keptLines || len(waiting.lines) != keptLines {
		t.Errorf("%d lines are stored and %d in memory, in %v", len(m.lines), len(waiting.lines), files)
	}
}

func TestOnlyALogThatNobodyAddsToExpires(t *testing.T) {
	dir, old := t.TempDir(), time.Now().Add(-takenLife-time.Hour)
	files := map[string]time.Time{"taken-1.jsonl": old, "taken-2.jsonl": old.Add(2 * time.Hour), "state.db": old}
	for name, at := range files {
		path := filepath.Join(dir, name)
		must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, at, at)))
	}
	expireTaken(dir)
	for name := range files {
		if _, err := os.Stat(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) != (name == "taken-1.jsonl") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// Whatever a crash has left in the file, what is added after it is remembered.
func FuzzTaken(f *testing.F) {
	f.Add(textOf(f, deliveredAt(9)))
	f.Add(textOf(f, deliveredAt(1), deliveredAt(2))[:400])
	f.Add([]byte(`{"version":2}` + "\n\x00\x00"))
	path := filepath.Join(f.TempDir(), "taken")
	f.Fuzz(func(t *testing.T, text []byte) {
		must(t, os.WriteFile(path, text, 0o600))
		must(t, newTaken(path, text, os.Getppid()).add(deliveredAt(5)))
		text, err := os.ReadFile(path)
		must(t, err)
		m := newTaken(path, text, os.Getppid())
		if line, _ := m.find(pushAt(5)); line != deliveredAt(5) || m.checkOrder(deliveredAt(4)) == nil {
			t.Errorf("found %+v, or an older push is taken", line)
		}
	})
}
