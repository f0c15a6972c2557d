package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// maxParity is where a stripe has shrunk to 23 blocks.
	maxParity = 10
	// wantedOdds is what PushOptions.Loss aims for.
	wantedOdds = 0.9999
)

// Push is a file that is being pushed.
type Push struct {
	server *Server
	state  *push
	odds   float64
	done   chan struct{}
	result Result
	err    error
}

// Push opens a file and queues it.
func (s *Server) Push(path string, options PushOptions) (*Push, error) {
	origin := rand.Text()
	if options.Carousel {
		// The same ticket after a restart lets receivers keep what they have.
		host, _ := os.Hostname()
		absolute, _ := names.Absolute(path)
		origin = host + absolute
	}
	p, file, err := s.preparePush(path, options, origin)
	if err != nil {
		return nil, err
	}
	if err := s.startPush(p, file); err != nil {
		return nil, err
	}
	return p, nil
}

// CheckPush reports what would keep a file from being pushed, without sending anything.
func (s *Server) CheckPush(path string, options PushOptions) error {
	_, file, err := s.preparePush(path, options, "")
	if err != nil {
		return err
	}
	return file.Close()
}

// preparePush opens and checks a file. Its ticket follows from the origin and the file's version.
func (s *Server) preparePush(path string, options PushOptions, origin string) (*Push, *ticket.File, error) {
	cut := s.engine.formats[0].cut
	if err := options.check(cut.Wire); err != nil {
		return nil, nil, err
	}
	if options.open == nil {
		options.open = ticket.Filter(s.secrets.Check).OpenPush
	}
	odds := 0.0
	if options.Loss > 0 {
		file, err := openPush(path, options, cut, origin)
		if err != nil {
			return nil, nil, err
		}
		file.Close()
		options.Parity, odds = parityFor(file.Ticket().Layout, options)
		if odds < wantedOdds {
			return nil, nil, fmt.Errorf("no parity survives %g%% loss well enough; add passes with --repeat", 100*options.Loss)
		}
	}
	p := s.newPush(options)
	p.odds, p.state.reopen = odds, func() (*ticket.File, error) { return openPush(path, options, cut, origin) }
	file, err := p.state.reopen()
	return p, file, err
}

func (s *Server) newPush(options PushOptions) *Push {
	p := &Push{server: s, done: make(chan struct{})}
	p.state = &push{options: options, done: func(result Result, err error) {
		p.result, p.err = result, err
		close(p.done)
	}}
	return p
}

func (s *Server) startPush(p *Push, file *ticket.File) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		file.Close()
		return cmp.Or(s.failure, ErrClosed)
	}
	s.engine.push(time.Now(), file, p.state)
	s.wake.Ring()
	return nil
}

func (o PushOptions) check(traits wire.Traits) error {
	switch {
	case traits.Basic && !traits.Rounds:
		return fmt.Errorf("the %s wire cannot push; use the native or the cftp wire", traits.Name)
	case traits.Basic && (o.Parity > 0 || o.Loss > 0):
		return fmt.Errorf("the %s wire has no parity; use --repeat, or the native wire", traits.Name)
	case !(o.Parity >= 0 && o.Parity <= maxParity):
		return fmt.Errorf("parity of %g%% is outside 0 to %d%%; for more, repeat the passes", 100*o.Parity, 100*maxParity)
	case o.Loss != 0 && (!o.OneWay || o.Parity > 0 || !(o.Loss > 0 && o.Loss < 1)):
		return errors.New("a loss to plan for is under 100%, is for a one-way push, and takes the place of a parity")
	case o.OneWay && (o.Expect > 0 || o.Gather > 0):
		return errors.New("a one-way push hears nobody, so it can neither expect nor gather receivers")
	}
	return nil
}

// parityFor returns the least parity that gives wantedOdds, with the odds that it does give.
func parityFor(layout wire.Layout, options PushOptions) (parity, odds float64) {
	passes := max(options.Repeat, 1)
	for rows := 0; parity < maxParity && odds < wantedOdds; rows++ {
		parity = float64(rows) / float64(wire.MaxSymbols-rows)
		odds = broadcast.Odds(layout.Size, layout.BlockSize, parity, options.Loss, passes)
	}
	return parity, odds
}

func cutFor(cut ticket.Cut, options PushOptions) ticket.Cut {
	if !cut.Wire.Basic {
		cut.StripeBlocks = broadcast.StripeBlocks(options.OneWay, options.Parity)
	}
	return cut
}

func openPush(path string, options PushOptions, cut ticket.Cut, origin string) (*ticket.File, error) {
	absolute, _ := names.Absolute(path) // so that "." has a name
	file, err := options.open(path, cmp.Or(options.Name, filepath.Base(absolute)), cutFor(cut, options), origin)
	if err != nil {
		return nil, err
	}
	if err := describePush(file, options, cut); err != nil {
		return nil, fmt.Errorf("cannot send %s: %w", path, err)
	}
	return file, nil
}

// describePush puts into a ticket who should take it. It closes the file if that cannot be sent.
func describePush(file *ticket.File, options PushOptions, cut ticket.Cut) error {
	t := file.Ticket()
	t.Meta, t.Recipients = options.Meta, options.To
	err := t.CheckDescription()
	if names.Hidden(t.Name) {
		err = errors.New("listeners refuse hidden names; give it another with --name")
	}
	if err == nil && cut.Wire.Rounds {
		err = cftp.Check(t)
	}
	if err != nil {
		file.Close()
	}
	return err
}

// Parity returns the parity that is sent with each pass. Where PushOptions.Loss chose it,
// the odds are the chance that a receiver gets the file; otherwise they are 0.
func (p *Push) Parity() (share, odds float64) {
	return p.state.options.Parity, p.odds
}

// Cancel ends the push with ErrCancelled, unless it has ended.
func (p *Push) Cancel() {
	p.end(ErrCancelled)
}

func (p *Push) end(why error) {
	s := p.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if j := p.state.job; s.engine.byTicket[j.file.Ticket().Number] == j {
		s.engine.abort(time.Now(), j, why)
		s.wake.Ring()
	}
}

// Wait returns when the push has ended. If the context ends first, the push is cancelled.
// The result is filled in also where there is an error.
func (p *Push) Wait(ctx context.Context) (Result, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
		p.end(fmt.Errorf("%w: %w", ErrCancelled, context.Cause(ctx)))
	}
	return p.result, p.err
}
