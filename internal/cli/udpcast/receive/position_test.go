package receive

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

func TestEachRunStandsForOnePart(t *testing.T) {
	part := func(n int) udpcast.Session { return udpcast.Session{Series: "s", Part: n} }
	for name, c := range map[string]struct {
		at              position
		announced, want int
		file            string
	}{
		"a new machine":             {position{}, 3, 1, ""},
		"after another series":      {position{Session: udpcast.Session{Series: "t", Part: 2}}, 3, 1, ""},
		"ahead of the room":         {position{Session: part(1)}, 1, 2, ""},
		"behind it":                 {position{Session: part(1)}, 3, 2, ""},
		"the same command again":    {position{part(1), "/a"}, 1, 1, "/a"},
		"the next after a failure":  {position{part(1), "/a"}, 1, 2, "/b"},
		"too late to have it again": {position{part(1), "/a"}, 2, 2, "/a"},
	} {
		if got := c.at.wanted(part(c.announced), c.file); got != part(c.want) {
			t.Errorf("%s wants %+v, and not part %d", name, got, c.want)
		}
	}
}
