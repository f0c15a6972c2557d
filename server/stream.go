package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/ticket"
)

// defaultBacklog is how many bytes a stream keeps for repairs and latecomers.
const defaultBacklog = 1 << 30

// PushStream pushes what a reader gives, of any length, under options.Name. A latecomer can join while the start is
// still within the last options.Spool bytes; after that, reading waits for the slowest receiver. One-way pushes,
// unless InOrder, repeats and the cftp wire need the length first, so for them PushStream reads it all before it
// returns.
func (s *Server) PushStream(ctx context.Context, r io.Reader, options PushOptions) (*Push, error) {
	o, cut := sender.PushOptions(options), *s.pushCut.Load()
	if o.Name == "" || o.Carousel {
		return nil, errors.New("a stream needs a name, and cannot go on a carousel")
	}
	if err := o.Check(cut.Wire); err != nil {
		return nil, err
	}
	if o.OneWay && !o.InOrder || o.Repeat > 1 || cut.Wire.OnlyPlainBlocks() {
		return s.pushCopy(ctx, r, options)
	}
	backlog := cmp.Or(o.Spool, min(defaultBacklog, disk.ScratchRoom()/2))
	file, err := ticket.OpenStream(r, o.Name, o.Cut(cut), backlog, s.engine.wake.Ring)
	if err == nil {
		err = describePush(file, o, cut)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot send the stream: %w", err)
	}
	return preparedPush{file: file, request: sender.PushRequest{Options: o}}.start(s)
}

// pushCopy reads a stream into a scratch file, and pushes that.
func (s *Server) pushCopy(ctx context.Context, r io.Reader, options PushOptions) (*Push, error) {
	scratch, err := os.CreateTemp(disk.ScratchDir(), "cfdp-")
	if err != nil {
		return nil, fmt.Errorf("cannot store the stream: %w; set TMPDIR to a folder with room", err)
	}
	defer os.Remove(scratch.Name()) //nolint:errcheck // the push has it open by then
	defer scratch.Close()
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(scratch, r)
		copied <- err
	}()
	select {
	case err = <-copied:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot store the stream: %w; set TMPDIR to a folder with room", err)
	}
	return s.Push(scratch.Name(), options)
}
