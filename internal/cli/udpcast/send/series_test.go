package send

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

func TestWhatContinuesASeries(t *testing.T) {
	ended := time.Unix(1000, 0)
	last := lastRun{Session: udpcast.Session{Series: "s", Part: 2}, Shell: 7, Content: "a", Ended: ended}
	killed, unscripted := last, last
	killed.Ended, unscripted.Shell = time.Time{}, 0
	for name, c := range map[string]struct {
		by      caller
		last    lastRun
		after   time.Duration
		content string
		part    int
	}{
		"the next partition":        {caller{shell: 7}, last, time.Second, "b", 3},
		"the shell's last command":  {caller{shell: 1, self: 7}, last, 0, "b", 3},
		"after one that was killed": {caller{shell: 7}, killed, time.Hour, "b", 3},
		"a typed list":              {caller{shell: 7, typed: true}, last, 0, "b", 3},
		"the next typed command":    {caller{shell: 7, typed: true}, last, time.Second, "b", 1},
		"a repeat":                  {caller{shell: 7}, last, 0, "a", 1},
		"much later":                {caller{shell: 7}, last, seriesGap, "b", 1},
		"another shell":             {caller{shell: 8}, last, 0, "b", 1},
		"no shell":                  {caller{}, unscripted, 0, "b", 1},
	} {
		got := c.by.sessionAfter(c.last, ended.Add(c.after), c.content)
		if got.Part != c.part || (got.Series == "s") != (c.part > 1) {
			t.Errorf("%s is %+v, want part %d", name, got, c.part)
		}
	}
}
