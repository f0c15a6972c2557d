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

// spool is growing content that a goroutine copies from a reader into a ring in a temporary file.
type spool struct {
	ring   *os.File
	window int64

	mu       sync.Mutex
	freed    sync.Cond
	from, to int64
	released int64
	ended    bool
	err      error
}

const spoolRead = 256 << 10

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
	t := wire.Ticket{Name: name, Push: true, Kind: wire.Stream, Open: true, Layout: wire.OpenLayout(cut.BlockSize, cut.StripeBlocks)}
	rand.Read(t.Serial[:])
	t.Number = binary.BigEndian.Uint32(t.Serial[:])
	s := &spool{ring: ring, window: max(window, 4*int64(t.Layout.ChunkSize())+spoolRead)}
	s.freed.L = &s.mu
	go s.fill(r, t.Layout.Size, grown)
	return NewFile(t, s), nil
}

func (s *spool) fill(r io.Reader, limit int64, grown func()) {
	buf := make([]byte, spoolRead)
	for at, going := int64(0), true; going; grown() {
		n, err := r.Read(buf[:min(spoolRead, s.window-at%s.window)])
		if !s.reserve(at + int64(n)) {
			return
		}
		if _, spoolErr := s.ring.WriteAt(buf[:n], at%s.window); spoolErr != nil {
			err = fmt.Errorf("%w; set TMPDIR to a folder with more room, or lower --spool", spoolErr)
		}
		at += int64(n)
		if at >= limit {
			err = errors.New("the stream is longer than a ticket can number; use a larger --block-size")
		}
		s.mu.Lock()
		s.to, s.ended, going = at, errors.Is(err, io.EOF), err == nil
		if !going && !s.ended {
			s.err = err
		}
		s.mu.Unlock()
	}
}

// reserve waits until the ring may be filled up to the offset, and reports whether it is still open.
func (s *spool) reserve(to int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for to-s.window > s.released && s.err == nil {
		s.freed.Wait()
	}
	s.from = max(to-s.window, 0)
	return s.err == nil
}

func (s *spool) Extent() (from, to int64, ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.from, s.to, s.ended
}

func (s *spool) Release(offset int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A latecomer may lower it again, for as much as has not been written over.
	if offset > s.released {
		s.freed.Signal()
	}
	s.released = max(offset, s.from)
}

// ReadAt may give newer bytes if the offset has just left the window. Receivers find that out by the chunk's hash.
func (s *spool) ReadAt(p []byte, offset int64) (int, error) {
	first := min(int64(len(p)), s.window-offset%s.window)
	n, err := s.ring.ReadAt(p[:first], offset%s.window)
	if err != nil {
		return n, err
	}
	rest, err := s.ring.ReadAt(p[first:], 0)
	return n + rest, err
}

func (s *spool) Check() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

func (s *spool) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = os.ErrClosed
	s.freed.Signal()
	return s.ring.Close()
}
