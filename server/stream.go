package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	defaultSpool = 1 << 30
	// releaseEvery is how often a stream learns how much it may forget.
	releaseEvery = 20 * time.Millisecond
	// streamPatience is how long a stream waits for a receiver that has fallen silent, once its spool is full.
	streamPatience = time.Minute
	// overtakenWithin is how late a report may come, after one that was sent later.
	overtakenWithin = 2 * time.Second
)

// PushStream pushes what a reader gives, of any length, under options.Name. A latecomer can join while the start is
// still within the last options.Spool bytes; after that, reading waits for the slowest receiver.
// One-way pushes, repeats and the cftp wire need the length first, so for them PushStream reads it all before it returns.
func (s *Server) PushStream(ctx context.Context, r io.Reader, options PushOptions) (*Push, error) {
	cut := s.engine.formats[0].cut
	if options.Name == "" || options.Carousel {
		return nil, errors.New("a stream needs a name, and cannot go on a carousel")
	}
	if err := options.check(cut.Wire); err != nil {
		return nil, err
	}
	if options.OneWay || options.Repeat > 1 || cut.Wire.Basic {
		return s.pushSpooled(ctx, r, options)
	}
	file, err := ticket.OpenStream(r, options.Name, cutFor(cut, options), cmp.Or(options.Spool, defaultSpool), s.wake.Ring)
	if err == nil {
		err = describePush(file, options, cut)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot send the stream: %w", err)
	}
	p := s.newPush(options)
	if err := s.startPush(p, file); err != nil {
		return nil, err
	}
	return p, nil
}

func (s *Server) pushSpooled(ctx context.Context, r io.Reader, options PushOptions) (*Push, error) {
	spool, err := os.CreateTemp(disk.ScratchDir(), "cfdp-")
	if err != nil {
		return nil, fmt.Errorf("cannot spool the stream: %w; set TMPDIR to a folder with room", err)
	}
	defer os.Remove(spool.Name()) //nolint:errcheck // the push has it open by then
	defer spool.Close()
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(spool, r)
		copied <- err
	}()
	select {
	case err = <-copied:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot spool the stream: %w; set TMPDIR to a folder with room", err)
	}
	return s.Push(spool.Name(), options)
}

// pushNamed returns the newest push that a client may join by asking for its name.
func (e *engine) pushNamed(name string) (named *job) {
	for _, j := range e.jobs {
		t := j.file.Ticket()
		// A server with a folder answers from that, unless only a push can be meant.
		if j.push != nil && t.Name == name && !t.OneWay && len(t.Recipients) == 0 && (e.open == nil || t.Kind == wire.Stream) {
			named = j
		}
	}
	return named
}

// outruns reports whether the job is a stream that no longer has what a receiver needs.
func (j *job) outruns(m *wire.Report) bool {
	if j.file.Ticket().Kind != wire.Stream || m.Receiver == 0 {
		return false
	}
	first, _, _ := j.file.Grow()
	p := j.findPeer(m.Receiver)
	return m.Floor < first && (p == nil || p.floor < first) // a report may have been overtaken
}

// releaseStream lets a stream forget what every receiver has, and returns when to look again.
func (e *engine) releaseStream(now time.Time, j *job) time.Time {
	if !j.file.Ticket().Open {
		return now.Add(loop.Never)
	}
	if now.Before(j.releaseAt) {
		return j.releaseAt
	}
	j.releaseAt = now.Add(releaseEvery + time.Duration(len(j.peers))*10*time.Microsecond)
	floor, present := uint32(math.MaxUint32), 0
	for _, p := range j.peers {
		if p.outcome == Silent && now.Sub(p.heard) < streamPatience {
			floor, present = min(floor, p.floor), present+1
		}
	}
	switch {
	case j.takers() < max(j.push.options.Expect, len(j.push.options.To), 1):
		j.file.Release(0) // those who are awaited must be able to start at the start
	case present > 0:
		j.file.Release(floor)
	default:
		e.abort(now, j, fmt.Errorf("%w: every receiver of the stream has failed or gone", ErrIncomplete))
	}
	return j.releaseAt
}
