package ticket

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire"
)

// growing is Content whose length is not known until it ends, and of which only a window is kept.
type growing interface {
	Content
	// Extent returns the offsets between which the content can be read, and whether no more will come.
	Extent() (from, to int64, ended bool)
	// Release says that nobody needs what lies before the offset, so that more may take its place.
	Release(offset int64)
}

// Grow takes in what has come of a stream, and returns the stripes that can be read. For a file that is all of them.
func (f *File) Grow() (first, end uint32, err error) {
	layout := &f.ticket.Layout
	content, ok := f.content.(growing)
	if !ok {
		return 0, layout.Stripes(), nil
	}
	if err := content.Check(); err != nil {
		return 0, 0, fmt.Errorf("reading %s: %w", f.ticket.Name, err)
	}
	from, to, ended := content.Extent()
	chunk := int64(layout.ChunkSize())
	first, end = uint32((from+chunk-1)/chunk), uint32(to/chunk)
	if ended && f.ticket.Open {
		layout.Size, f.ticket.Open = to, false
		f.sealIfHashed()
	}
	if ended {
		end = layout.Stripes()
	}
	return first, end, nil
}

// Release lets a stream forget the stripes before the given one, as far as they have been hashed.
func (f *File) Release(stripe uint32) {
	if content, ok := f.content.(growing); ok {
		if unread, some := f.Unread(); some {
			stripe = min(stripe, unread)
		}
		content.Release(f.ticket.Layout.Offset(stripe))
	}
}

// backlog is growing content that a goroutine copies from a reader into a ring in a temporary file.
type backlog struct {
	ring   *os.File
	window int64

	mu       sync.Mutex
	freed    sync.Cond
	from, to int64 // the offsets that the ring has
	released int64 // what lies before may be written over
	ended    bool
	err      error
}

// backlogRead is the most that is taken from the reader at once.
const backlogRead = 256 << 10

// OpenStream puts what a reader gives under a ticket. The last window bytes can be sent again.
// Each time that more has come, grown is called. The reader is read until it ends or the file is closed.
func OpenStream(r io.Reader, name string, cut Cut, window int64, grown func()) (*File, error) {
	if err := names.Check(name); err != nil {
		return nil, fmt.Errorf("cannot send the stream: %w", err)
	}
	ring, err := disk.ScratchFile()
	if err != nil {
		return nil, err
	}
	layout := wire.OpenLayout(cut.BlockSize, cut.StripeBlocks)
	t := wire.Ticket{Name: name, Push: true, Kind: wire.Stream, Open: true, Layout: layout}
	rand.Read(t.Serial[:])
	t.Number = binary.BigEndian.Uint32(t.Serial[:])
	b := &backlog{ring: ring, window: max(window, 4*int64(t.Layout.ChunkSize())+backlogRead)}
	b.freed.L = &b.mu
	go b.fill(r, t.Layout.Size, grown)
	return NewFile(t, b), nil
}

func (b *backlog) fill(r io.Reader, limit int64, grown func()) {
	buf := make([]byte, backlogRead)
	for at, going := int64(0), true; going; grown() {
		n, err := r.Read(buf[:min(backlogRead, b.window-at%b.window)])
		if !b.reserve(at + int64(n)) {
			return
		}
		if _, writeErr := b.ring.WriteAt(buf[:n], at%b.window); writeErr != nil {
			err = fmt.Errorf("%w; set TMPDIR to a folder with more room, or lower --spool", writeErr)
		}
		at += int64(n)
		if at >= limit {
			err = errors.New("the stream is longer than a ticket can number; use a larger --block-size")
		}
		b.mu.Lock()
		b.to, b.ended, going = at, errors.Is(err, io.EOF), err == nil
		if !going && !b.ended {
			b.err = err
		}
		b.mu.Unlock()
	}
}

// reserve waits until the ring may be filled up to the offset, and reports whether it is still open.
func (b *backlog) reserve(to int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for to-b.window > b.released && b.err == nil {
		b.freed.Wait()
	}
	b.from = max(to-b.window, 0)
	return b.err == nil
}

func (b *backlog) Extent() (from, to int64, ended bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.from, b.to, b.ended
}

func (b *backlog) Release(offset int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	// A latecomer may lower it again, for as much as has not been written over.
	if offset > b.released {
		b.freed.Signal()
	}
	b.released = max(offset, b.from)
}

// ReadAt may give newer bytes if the offset has just left the window. Receivers find that out by the chunk's hash.
func (b *backlog) ReadAt(p []byte, offset int64) (int, error) {
	first := min(int64(len(p)), b.window-offset%b.window)
	n, err := b.ring.ReadAt(p[:first], offset%b.window)
	if err != nil {
		return n, err
	}
	rest, err := b.ring.ReadAt(p[first:], 0)
	return n + rest, err
}

// Cached is true since most of what is read has just been written.
func (*backlog) Cached(int64, int) bool {
	return true
}

func (b *backlog) Check() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.err
}

func (b *backlog) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.err = os.ErrClosed
	b.freed.Signal()
	return b.ring.Close()
}
