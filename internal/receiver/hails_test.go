package receiver

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestOnlyASenderThatIsSlowToHearIsHailedAndOnlyAFewTimes(t *testing.T) {
	for name, c := range map[string]struct {
		poll  wire.Poll
		gap   time.Duration
		hails int
	}{
		"unheard":      {wire.Poll{Audience: 8}, hailAfter, maxHails},
		"just begun":   {wire.Poll{Audience: 8}, hailAfter / 100, 0},
		"heard":        {wire.Poll{Audience: 8, RoundTrip: time.Second}, hailAfter, 0},
		"paused":       {wire.Poll{Audience: 8, Held: true}, hailAfter, 0},
		"one receiver": {wire.Poll{Audience: 1}, hailAfter, 0},
	} {
		var h hails
		got := 0
		for i := range time.Duration(50) {
			if h.due(epoch.Add(i*c.gap), &c.poll) {
				got++
			}
		}
		expect(t, name, got, c.hails)
	}
}
