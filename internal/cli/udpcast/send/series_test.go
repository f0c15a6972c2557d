package send

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

func TestWhatContinuesASeries(t *testing.T) {
	ended, script, typed := time.Unix(1000, 0), udpcast.Caller{Shell: 7}, udpcast.Caller{Shell: 7, Typed: true}
	last := lastRun{}.next(script, ended, "").end(ended, "first").next(script, ended, "a").end(ended, "a")
	killed, unscripted := last, last
	killed.Ended, unscripted.Shell = time.Time{}, 0
	for name, c := range map[string]struct {
		by      udpcast.Caller
		last    lastRun
		after   time.Duration
		content string
		part    int
	}{
		"the next partition":        {script, last, time.Second, "b", 3},
		"the shell's last command":  {udpcast.Caller{Shell: 1, Below: []int{8, 7}}, last, 0, "b", 3},
		"after one that was killed": {script, killed, time.Hour, "b", 3},
		"a typed list":              {typed, last, 0, "b", 3},
		"the next typed command":    {typed, last, time.Second, "b", 1},
		"a repeat":                  {script, last, 0, "a", 1},
		"the whole series again":    {script, last, 0, "first", 1},
		"much later":                {script, last, seriesGap, "b", 1},
		"another shell":             {udpcast.Caller{Shell: 8}, last, 0, "b", 1},
		"no shell":                  {udpcast.Caller{}, unscripted, 0, "b", 1},
	} {
		got := c.last.next(c.by, ended.Add(c.after), c.content)
		if got.Part != c.part || (got.Series == last.Series) != (c.part > 1) {
			t.Errorf("%s is %+v, want part %d", name, got, c.part)
		}
	}
}
