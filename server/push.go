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

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/oneway"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/ticket"
)

// Push is a file that is being pushed.
type Push struct {
	engine       *sharedEngine
	push         *sender.Push
	blockages    *blockages // nil unless it is one-way
	plan         oneway.Plan
	parity, odds float64

	done    chan struct{} // the rest is set when this is closed
	result  sender.Result
	err     error
	endedAt time.Time
}

// opener opens a file to push under a name. Its ticket follows from the origin and the file's version.
type opener func(path, name string, cut ticket.Cut, origin string) (*ticket.File, error)

// preparedPush is a file that is open and checked. Whoever has it starts it, or closes the file.
type preparedPush struct {
	file    *ticket.File
	request sender.PushRequest
	plan    oneway.Plan
	odds    float64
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
	prepared, err := s.preparePush(s.openPath, path, sender.PushOptions(options), origin)
	if err != nil {
		return nil, err
	}
	return prepared.start(s)
}

// CheckPush reports what would keep a file from being pushed, without sending anything.
func (s *Server) CheckPush(path string, options PushOptions) error {
	prepared, err := s.preparePush(s.openPath, path, sender.PushOptions(options), "")
	if err != nil {
		return err
	}
	return prepared.file.Close()
}

func (s *Server) openPath(path, name string, cut ticket.Cut, origin string) (*ticket.File, error) {
	return ticket.Filter(s.secrets.Check).OpenPush(path, name, cut, origin)
}

func (s *Server) preparePush(
	open opener, path string, options sender.PushOptions, origin string,
) (preparedPush, error) {
	cut := *s.pushCut.Load()
	if err := options.Check(cut.Wire); err != nil {
		return preparedPush{}, err
	}
	reopen := func() (*ticket.File, error) {
		absolute, _ := names.Absolute(path) // so that "." has a name
		file, err := open(path, cmp.Or(options.Name, filepath.Base(absolute)), options.Cut(cut), origin)
		if err != nil {
			return nil, err
		}
		if err := describePush(file, options, cut); err != nil {
			return nil, fmt.Errorf("cannot send %s: %w", path, err)
		}
		return file, nil
	}
	file, err := reopen()
	if err != nil {
		return preparedPush{}, err
	}
	plan, odds, err := options.Plan(file.Ticket().Layout, float64(s.config.Rate)/8)
	if err != nil || odds > 0 {
		file.Close()
	}
	if odds > 0 {
		// The parity follows from the size, and sets the stripe length, so the file is opened again.
		options.Parity = plan.Parity
		file, err = reopen()
	}
	return preparedPush{file, sender.PushRequest{Options: options, Reopen: reopen}, plan, odds}, err
}

// describePush puts into a ticket who should take it. It closes the file if that cannot be sent.
func describePush(file *ticket.File, options sender.PushOptions, cut ticket.Cut) error {
	t := file.Ticket()
	t.Meta, t.Recipients = options.Meta, options.To
	err := t.CheckDescription()
	if names.Hidden(t.Name) {
		err = errors.New("listeners refuse hidden names; give it another with --name")
	}
	if err == nil && cut.Wire.InRounds() {
		err = cftp.Check(t)
	}
	if err != nil {
		file.Close()
	}
	return err
}

func (pp preparedPush) start(s *Server) (_ *Push, err error) {
	p := &Push{
		engine: &s.engine, done: make(chan struct{}),
		parity: pp.request.Options.Parity, plan: pp.plan, odds: pp.odds,
	}
	if pp.request.Options.OneWay {
		p.blockages = &s.blockages
	}
	pp.request.Done = func(result sender.Result, err error) {
		p.result, p.err, p.endedAt = result, err, time.Now()
		close(p.done)
	}
	s.engine.change(func(e *sender.Engine, now time.Time) { p.push, err = e.Push(now, pp.file, pp.request) })
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Parity returns the parity that is sent with each pass. Where PushOptions.Loss or Outage chose it,
// the odds are the chance that a receiver gets the file; otherwise they are 0.
func (p *Push) Parity() (share, odds float64) {
	return p.parity, p.odds
}

// Cost returns about what each pass of a one-way file takes, if it cannot be compressed and has the link to itself.
func (p *Push) Cost() (bytes int64, duration time.Duration) {
	if p.plan.Layout.BlockSize == 0 {
		return 0, 0
	}
	return p.plan.Bytes(), p.plan.Duration()
}

// Start begins a push that is held, or that is gathering its receivers.
func (p *Push) Start() {
	p.engine.change(func(*sender.Engine, time.Time) { p.push.Start() })
}

// Cancel ends the push with ErrCancelled, unless it has ended.
func (p *Push) Cancel() {
	p.cancel(ErrCancelled)
}

func (p *Push) cancel(why error) {
	p.engine.change(func(e *sender.Engine, now time.Time) { e.Cancel(now, p.push, why) })
}

// Wait returns when the push has ended. If the context ends first, the push is cancelled.
// The result is filled in also where there is an error.
func (p *Push) Wait(ctx context.Context) (Result, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
		p.cancel(fmt.Errorf("%w: %w", ErrCancelled, context.Cause(ctx)))
	}
	return publicResult(p.result), p.failure(p.result.Elapsed / 2)
}

// failure is for a push that has ended. A one-way push has failed too, if nothing could leave for longer than that.
func (p *Push) failure(tolerated time.Duration) error {
	if p.err != nil || p.blockages == nil {
		return p.err
	}
	return p.blockages.check(p.endedAt.Add(-p.result.Elapsed), p.endedAt, tolerated)
}
