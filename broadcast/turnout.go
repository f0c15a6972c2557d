package broadcast

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// A turnout is judged over at least turnoutTime, and leastNamed answers that were called for.
	turnoutTime = 400 * time.Millisecond
	leastNamed  = 12
	// poorTurnout is the share of those under which loss alone is an unlikely cause.
	poorTurnout = 0.4
	// heldAnswer is the mean delay that shows a concentrator, which passes on only some answers.
	heldAnswer = 2 * time.Millisecond
)

// turnout notices a way back that is so full that it drops most of the pilots' answers. No queue shows then:
// there may be none, and otherwise no answer is left that has not waited in it.
type turnout struct {
	from    float64 // mark.named of the poll that was answered as this stretch began
	fromAt  time.Time
	answers int
	delays  time.Duration
	poor    bool // in the stretch before
}

// count takes a prompt report. It returns for how long the way back has been overflowing, which is mostly 0.
func (u *turnout) count(arrival time.Time, at mark, r *wire.Report) (full time.Duration) {
	if r.Called {
		u.answers, u.delays = u.answers+1, u.delays+r.Delay
	}
	named, span := at.named-u.from, arrival.Sub(u.fromAt)
	if named < leastNamed || span < turnoutTime {
		return 0
	}
	poor := float64(u.answers) < poorTurnout*named && u.delays < heldAnswer*time.Duration(u.answers)
	if poor && u.poor { // one stretch may hold an outage
		full = span
	}
	*u = turnout{from: at.named, fromAt: arrival, poor: poor}
	return full
}
