package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

type bench struct {
	*Output
	stdout, stderr strings.Builder
	now            time.Time
}

func newBench(config OutputConfig) *bench {
	b := &bench{now: time.Unix(1e9, 0)}
	config.Stdout, config.Stderr, config.Now = &b.stdout, &b.stderr, func() time.Time { return b.now }
	b.Output = NewOutput(config)
	return b
}

func newTerminal(columns, rows int) *bench {
	b := newBench(OutputConfig{})
	b.screenSize = func() (int, int) { return columns, rows }
	return b
}

func (b *bench) pass(d time.Duration) { b.now = b.now.Add(d) }

// screen replays standard error as a terminal would.
func (b *bench) screen() string {
	var lines []string
	for i, piece := range strings.Split(b.stderr.String(), "\r\x1b[") {
		if i > 0 {
			var up int
			_, _ = fmt.Sscanf(piece, "%dA", &up)
			_, piece, _ = strings.Cut(piece, "\x1b[J")
			lines = lines[:len(lines)-up]
		}
		for line := range strings.Lines(piece) {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "")
}

func expectText(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

type doneEvent struct {
	Event string `json:"event"`
}

func TestModesChooseWhatIsPrinted(t *testing.T) {
	const everything = "note\nerror: broke\nwarning: odd\nerror: bad\nf: 1 B, 4 bit/s\n"
	const errorsOnly = "error: broke\nerror: bad\n"
	for _, test := range []struct {
		config         OutputConfig
		stdout, stderr string
	}{
		{OutputConfig{}, "result\n", everything},
		{OutputConfig{Quiet: true}, "result\n", errorsOnly},
		{OutputConfig{JSON: true}, `{"event":"a<b\n"}` + "\n", everything},
		{OutputConfig{JSON: true, Quiet: true}, `{"event":"a<b\n"}` + "\n", errorsOnly},
	} {
		b := newBench(test.config)
		if err := Emit(b.Output, doneEvent{"a<b\n"}); err != nil {
			t.Fatal(err)
		}
		b.Resultf("result")
		b.Printf("note\n")
		b.Errorf("broke")
		b.Logger().Debug("detail")
		b.Logger().Warn("odd")
		b.Logger().Error("bad")
		b.Progress("k", "f", 0, -1)
		b.pass(2 * time.Second)
		b.Progress("k", "f", 1, -1)
		expectText(t, b.stdout.String(), test.stdout)
		expectText(t, b.stderr.String(), test.stderr)
	}
}

func TestLogLines(t *testing.T) {
	b := newBench(OutputConfig{})
	b.Logger().With("peer", "a\nb").WithGroup("file").Info("got", "name", "",
		slog.Group("io", "err", errors.New("disk full")))
	expectText(t, b.stderr.String(), `got peer=a\nb file.name="" file.io.err="disk full"`+"\n")
}

func TestPlainProgressIsSparseAndIgnoresAResumedStart(t *testing.T) {
	b := newBench(OutputConfig{})
	for step := range int64(45) {
		b.Progress("k", "a\x1b", 10e6+step*100e3, 20e6)
		b.pass(100 * time.Millisecond)
	}
	expectText(t, b.stderr.String(), `a\x1b: 60% of 19.1 MiB, 8.00 Mbit/s, 8.0s left
a\x1b: 70% of 19.1 MiB, 8.00 Mbit/s, 6.0s left
`)
}

func TestLinesGoAboveBars(t *testing.T) {
	b := newTerminal(60, 24)
	b.Progress("1", "one", 0, 2e6)
	b.Progress("2", "two", 0, -1)
	b.pass(time.Second)
	b.Progress("1", "one", 1e6, 2e6)
	b.Printf("note")
	expectText(t, b.screen(), "note\none [======      ]  50%  977 KiB  8.00 Mbit/s  1.0s left\ntwo 0 B\n")
	b.Finish("1")
	expectText(t, b.screen(), "note\ntwo 0 B\n")
	b.Close()
	b.pass(time.Second)
	b.Progress("2", "two", 1, -1)
	expectText(t, b.screen(), "note\n")
}

func TestBarsFitTheHeight(t *testing.T) {
	b := newTerminal(80, 4)
	for _, key := range []string{"a", "b", "c", "d", "e"} {
		b.pass(time.Second)
		b.Progress(key, key, 0, -1)
	}
	expectText(t, b.screen(), "a 0 B\nb 0 B\nand 3 more\n")
}

func FuzzBarFitsTheWidth(f *testing.F) {
	f.Add(strings.Repeat("報告", 40), int64(5), int64(10), uint8(80))
	f.Add("", int64(-1), int64(0), uint8(1))
	f.Fuzz(func(t *testing.T, label string, done, total int64, columns uint8) {
		m := newMeter("k", 0, time.Unix(0, 0))
		m.update(label, done, total, time.Unix(1, 0))
		if bar := m.bar(int(columns)); columnsOf(bar) > int(columns) || display.Printable(bar) != bar {
			t.Fatalf("%q does not fit %d columns", bar, columns)
		}
	})
}

func TestConcurrentLinesStayWhole(t *testing.T) {
	b := newTerminal(80, 24)
	var writers sync.WaitGroup
	for _, key := range []string{"a", "b", "c", "d"} {
		writers.Go(func() {
			for done := range int64(50) {
				b.Progress(key, key, done, 50)
				b.Logger().Info("line")
			}
			b.Finish(key)
		})
	}
	writers.Wait()
	expectText(t, b.screen(), strings.Repeat("line\n", 200))
}
