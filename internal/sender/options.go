package sender

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// PushOptions has the fields of server.PushOptions, which documents them.
type PushOptions struct {
	Name    string
	Expect  int
	Gather  time.Duration
	Timeout time.Duration
	Held    bool

	Priority int
	Meta     map[string]string
	To       []string
	Carousel bool

	Spool   int64
	InOrder bool

	Loss   float64
	OneWay bool
	Parity float64
	Repeat int

	Outage     time.Duration
	Interleave bool
}

// Check refuses options that contradict each other, or that the wire cannot carry out.
func (o PushOptions) Check(traits wire.Traits) error {
	switch {
	case !traits.CanPush():
		return fmt.Errorf("the %s wire cannot push; use the native or the cftp wire", traits.Name)
	case !traits.HasParity() && (o.Parity > 0 || o.Loss > 0 || o.Outage > 0):
		return fmt.Errorf("the %s wire has no parity; use --repeat, or the native wire", traits.Name)
	case !(o.Parity >= 0 && o.Parity <= oneway.MaxParity):
		return fmt.Errorf("parity of %g%% is outside 0 to %d%%; for more, repeat the passes", 100*o.Parity,
			100*oneway.MaxParity)
	case o.Loss != 0 && (!o.OneWay || o.Parity > 0 || !(o.Loss > 0 && o.Loss < 1)):
		return errors.New("a loss to plan for is under 100%, is for a one-way push, and takes the place of a parity")
	case o.Outage != 0 && (!o.OneWay || o.Parity > 0 || o.Outage < 0 || o.Outage > wire.MaxOutage):
		return errors.New("an outage to plan for is at most an hour, is for a one-way push, " +
			"and takes the place of a parity")
	case o.InOrder && (o.Repeat > 1 || o.Loss > 0 || o.Outage > 0 || !traits.HasParity()):
		return errors.New("a stream that goes in order needs the native wire, makes one pass, and takes a parity")
	case o.OneWay && (o.Expect > 0 || o.Gather > 0):
		return errors.New("a one-way push hears nobody, so it can neither expect nor gather receivers")
	}
	return nil
}

// Plan returns the pass that the options ask for, at a rate in bytes a second. If they give a loss or an outage, it has
// the least parity that survives those, and the odds are that a receiver then gets the file.
func (o PushOptions) Plan(layout wire.Layout, rate float64) (_ oneway.Plan, odds float64, err error) {
	plan := oneway.Plan{Layout: layout, Parity: o.Parity, Rate: rate, Outage: o.Outage, Interleaved: o.Interleave}
	if o.Loss == 0 && o.Outage == 0 {
		return plan, 0, nil
	}
	// A fade may take any one pass, so that is not counted on while the rest can do. An outage is survived by each.
	passes := []int{max(o.Repeat-1, 1), max(o.Repeat, 1)}
	if o.Outage > 0 {
		passes = []int{1}
	}
	for _, count := range passes {
		loss := math.Pow(o.Loss, float64(count))
		if chosen, ok := plan.ForLoss(loss); ok {
			return chosen, chosen.Odds(loss), nil
		}
	}
	if o.Outage > 0 {
		return plan, 0, fmt.Errorf("no parity survives %g%% loss and an outage too; use --repeat in place of --outage",
			100*o.Loss)
	}
	return plan, 0, fmt.Errorf("no parity survives %g%% loss well enough; add passes with --repeat", 100*o.Loss)
}

// Cut returns a wire's way of cutting files, with the stripe length that suits this push.
func (o PushOptions) Cut(cut ticket.Cut) ticket.Cut {
	if cut.Wire.HasParity() {
		cut.StripeBlocks = broadcast.StripeBlocks(o.OneWay, o.Parity)
	}
	return cut
}
