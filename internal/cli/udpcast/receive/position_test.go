package receive

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

func TestEachRunStandsForOnePart(t *testing.T) {
	part := func(n int) udpcast.Session { return udpcast.Session{Series: "s", Part: n} }
	script := udpcast.Caller{Shell: 7}
	toPipe, toA, toB := attempt{by: script}, attempt{"/a", script}, attempt{"/b", script}
	failed := position{Session: part(1), Unfinished: "/a"}
	for name, c := range map[string]struct {
		at              position
		announced, want int
		attempt         attempt
	}{
		"a new machine":             {position{}, 3, 1, toPipe},
		"after another series":      {position{Session: udpcast.Session{Series: "t", Part: 2}}, 3, 1, toPipe},
		"ahead of the room":         {position{Session: part(1)}, 1, 2, toPipe},
		"behind it":                 {position{Session: part(1)}, 3, 2, toPipe},
		"the same command again":    {failed, 1, 1, toA},
		"the next after a failure":  {failed, 1, 2, toB},
		"too late to have it again": {failed, 2, 2, toA},
		"a script that gave up":     {toPipe.unstarted(part(2)), 2, 3, toPipe},
		"a script that tries again": {toA.unstarted(part(2)), 3, 2, toA},
		"another script":            {toPipe.unstarted(part(2)), 2, 2, attempt{by: udpcast.Caller{Shell: 8}}},
		"typed again":               {toPipe.unstarted(part(2)), 2, 2, attempt{by: udpcast.Caller{Shell: 7, Typed: true}}},
	} {
		if got := c.at.wanted(part(c.announced), c.attempt); got != part(c.want) {
			t.Errorf("%s wants %+v, and not part %d", name, got, c.want)
		}
	}
}
