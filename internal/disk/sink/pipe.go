package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// pipeWindow is how far past a missing block a pipe can still receive: several round trips of a satellite link.
const pipeWindow = 20 << 20

// Pipe is a receiver.Sink that writes verified content to a writer, in order. Its window is a ring in memory.
// A one-way file comes in no order and cannot wait, so that is buffered in a temporary file.
type Pipe struct {
	ctx    context.Context
	to     io.Writer
	ticket wire.Ticket
	onDisk bool

	ring []byte
	file *os.File
	buf  []byte
}

// NewPipe returns a sink for one ticket. With onDisk, all of the content is buffered, as a receiver that sends no
// NAKs needs. The end of the context ends a write that is blocked.
func NewPipe(ctx context.Context, to io.Writer, ticket *wire.Ticket, onDisk bool) *Pipe {
	if ticket.OneWay {
		onDisk = ticket.Kind != wire.Stream
	}
	return &Pipe{ctx: ctx, to: to, ticket: *ticket, onDisk: onDisk}
}

// Delivery implements Place.
func (*Pipe) Delivery() Delivery {
	return Delivery{Path: "-"}
}

// Open implements receiver.Sink.
func (p *Pipe) Open() (opened receiver.Opened, err error) {
	layout := p.ticket.Layout
	if p.ticket.Kind == wire.Folder {
		return opened, errors.New("it is a folder, which cannot go down a pipe; give it a destination on disk")
	}
	chunk := int64(layout.ChunkSize())
	if p.onDisk {
		p.file, err = disk.ScratchFile()
		return receiver.Opened{Window: wire.MaxSize + chunk}, err
	}
	p.ring = make([]byte, min(max(pipeWindow/chunk, 2), max(int64(layout.Stripes()), 1))*chunk)
	return receiver.Opened{Window: int64(len(p.ring))}, nil
}

// at is the ring from an offset to its end. No chunk straddles that, though a run of them may.
func (p *Pipe) at(offset, length int64) []byte {
	rest := p.ring[offset%int64(len(p.ring)):]
	return rest[:min(int64(len(rest)), length)]
}

// ReadAt implements receiver.Sink.
func (p *Pipe) ReadAt(into []byte, offset int64) (int, error) {
	if p.onDisk {
		return p.file.ReadAt(into, offset)
	}
	return copy(into, p.at(offset, int64(len(into)))), nil
}

// WriteAt implements receiver.Sink.
func (p *Pipe) WriteAt(from []byte, offset int64) (int, error) {
	if p.onDisk {
		return p.file.WriteAt(from, offset)
	}
	n := copy(p.at(offset, int64(len(from))), from)
	return n + copy(p.ring, from[n:]), nil
}

// Zero implements receiver.Sink.
func (p *Pipe) Zero(offset, length int64) error {
	if p.onDisk && punchHole(p.file, offset, length) {
		return writeZeros(p, offset+length-1, 1) // so that the file reaches that far
	}
	return writeZeros(p, offset, length)
}

// Emit implements receiver.Ordered.
func (p *Pipe) Emit(offset, length int64) error {
	for end := offset + length; offset < end; {
		var next []byte
		if p.onDisk {
			if p.buf == nil {
				p.buf = make([]byte, 1<<20)
			}
			next = p.buf[:min(int64(len(p.buf)), end-offset)]
			if n, err := p.file.ReadAt(next, offset); n < len(next) {
				return err
			}
		} else {
			next = p.at(offset, end-offset)
		}
		if err := p.write(next); err != nil {
			return err
		}
		offset += int64(len(next))
	}
	return nil
}

func (p *Pipe) write(data []byte) error {
	done := make(chan error, 1)
	go func() {
		_, err := p.to.Write(data)
		done <- err
	}()
	select {
	case err := <-done:
		if disk.IsFull(err) {
			return fmt.Errorf("cannot write the output: %w; make room where it goes", err)
		}
		if err != nil {
			return fmt.Errorf("the reader of the output has gone (%w); see why it ended", err)
		}
		return nil
	case <-p.ctx.Done():
		return context.Cause(p.ctx)
	}
}

// Save implements receiver.Sink. What went down a pipe cannot be resumed.
func (*Pipe) Save([]byte) {}

// Commit implements receiver.Sink.
func (p *Pipe) Commit(int64) error {
	p.Abandon(nil)
	// Output that was redirected to a file or a disk is not delivered until it is stored.
	if file, ok := p.to.(*os.File); ok {
		if info, err := file.Stat(); err == nil && (info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice) {
			return disk.SyncIfSupported(file)
		}
	}
	return nil
}

// Abandon implements receiver.Sink.
func (p *Pipe) Abandon([]byte) {
	if p.file != nil {
		p.file.Close()
	}
}
