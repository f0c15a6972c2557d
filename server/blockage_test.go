package server

import (
	"errors"
	"testing"
	"time"
)

func TestOnlyTheTimeThatAPushWasBlockedCounts(t *testing.T) {
	var b blockages
	refused, at := errors.New("refused"), func(seconds int64) time.Time { return time.Unix(seconds, 0) }
	b.all = []blockage{{at(10), at(12), refused}, {at(20), time.Time{}, refused}}
	for _, c := range []struct {
		from, till int64
		tolerated  time.Duration
		fails      bool
	}{
		{0, 10, 0, false}, {12, 20, 0, false}, {11, 15, 0, true}, {11, 15, time.Second, false},
		{0, 21, 2 * time.Second, true}, {30, 31, 0, true},
	} {
		if err := b.check(at(c.from), at(c.till), c.tolerated); errors.Is(err, refused) != c.fails {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
