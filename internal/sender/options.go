package sender

import (
	"errors"
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxParity is where a stripe has shrunk to 23 blocks.
	maxParity = 10
	// wantedOdds is what PushOptions.Loss aims for.
	wantedOdds = 0.9999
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
}

// Check refuses options that contradict each other, or that the wire cannot carry out.
func (o PushOptions) Check(traits wire.Traits) error {
	switch {
	case !traits.CanPush():
		return fmt.Errorf("the %s wire cannot push; use the native or the cftp wire", traits.Name)
	case !traits.HasParity() && (o.Parity > 0 || o.Loss > 0):
		return fmt.Errorf("the %s wire has no parity; use --repeat, or the native wire", traits.Name)
	case !(o.Parity >= 0 && o.Parity <= maxParity):
		return fmt.Errorf("parity of %g%% is outside 0 to %d%%; for more, repeat the passes", 100*o.Parity,
			100*maxParity)
	case o.Loss != 0 && (!o.OneWay || o.Parity > 0 || !(o.Loss > 0 && o.Loss < 1)):
		return errors.New("a loss to plan for is under 100%, is for a one-way push, and takes the place of a parity")
	case o.InOrder && (o.Repeat > 1 || o.Loss > 0 || !traits.HasParity()):
		return errors.New("a stream that goes in order needs the native wire, makes one pass, and takes a parity")
	case o.OneWay && (o.Expect > 0 || o.Gather > 0):
		return errors.New("a one-way push hears nobody, so it can neither expect nor gather receivers")
	}
	return nil
}

// ParityForLoss returns the least parity that survives o.Loss, with the odds that a receiver then gets the file.
func (o PushOptions) ParityForLoss(layout wire.Layout) (parity, odds float64, err error) {
	passes := max(o.Repeat, 1)
	for rows := 0; parity < maxParity && odds < wantedOdds; rows++ {
		parity = float64(rows) / float64(wire.MaxSymbols-rows)
		odds = broadcast.Odds(layout.Size, layout.BlockSize, parity, o.Loss, passes)
	}
	if odds < wantedOdds {
		return 0, 0, fmt.Errorf("no parity survives %g%% loss well enough; add passes with --repeat", 100*o.Loss)
	}
	return parity, odds, nil
}

// Cut returns a wire's way of cutting files, with the stripe length that suits this push.
func (o PushOptions) Cut(cut ticket.Cut) ticket.Cut {
	if cut.Wire.HasParity() {
		cut.StripeBlocks = broadcast.StripeBlocks(o.OneWay, o.Parity)
	}
	return cut
}
