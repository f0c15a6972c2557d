package sim

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/classic"
	"github.com/coherentcast/cfdp/ticket"
)

// File is a ticket.Content in memory.
type File struct {
	Data    []byte
	Head    int64 // if set, Data is a folder's content, and begins with a manifest of this length
	Changed bool  // it was rewritten after it was opened
	Cold    bool  // none of it is in memory, so it is read at the pace of Sim.SourceWait

	sim *Sim
}

// Cached reports whether the file can be read without waiting.
func (f *File) Cached(int64, int) bool { return !f.Cold }

// ReadAt implements ticket.Content.
func (f *File) ReadAt(p []byte, offset int64) (int, error) {
	if f.Cold && !f.sim.inBackground {
		f.sim.SourceWaits++
	}
	return bytes.NewReader(f.Data).ReadAt(p, offset)
}

// Close implements ticket.Content.
func (f *File) Close() error { return nil }

// Check implements ticket.Content.
func (f *File) Check() error {
	if f.Changed {
		return ticket.ErrChanged
	}
	return nil
}

// AddFile gives the server a file of noise, in place of any of that name.
func (s *Sim) AddFile(name string, size int) {
	data := make([]byte, size)
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], s.Random.Uint64())
	_, _ = rand.NewChaCha8(seed).Read(data)
	s.Files[name] = &File{Data: data}
}

// Text overwrites data with something that packs to about a third.
func (s *Sim) Text(data []byte) {
	for at := 0; at < len(data); {
		at += copy(data[at:], fmt.Sprintf("line %d of the usual kind, with value %d\n", at, s.Random.IntN(1000)))
	}
}

// Open returns a file with its ticket, which is the same for the same content.
func (s *Sim) Open(name string, options sender.PushOptions) *ticket.File {
	f := s.Files[name]
	cut := options.Cut(ticket.Cut{Wire: s.NewCodec().Traits(), StripeBlocks: classic.StripeBlocks})
	t := wire.Ticket{
		Name:   name,
		Layout: wire.Layout{Size: int64(len(f.Data)), BlockSize: s.BlockSize, StripeBlocks: cut.StripeBlocks},
	}
	if f.Head > 0 {
		t.Kind, t.Head = wire.Folder, f.Head
	}
	sum := sha256.Sum256(fmt.Append(nil, name, len(f.Data), f.Data[:min(len(f.Data), 64)]))
	copy(t.Serial[:], sum[:])
	t.Version = binary.BigEndian.Uint64(sum[8:])
	t.Number = uint32(sum[0])<<16 | uint32(sum[1])<<8 | uint32(sum[2])
	s.versions[t.Serial], f.sim = f, s
	return ticket.NewFile(t, f)
}

// served offers the files to clients. It has no list.
type served struct {
	sim *Sim
}

func (d served) QueueFile(r sender.OpenRequest) {
	s, requests := d.sim, []sender.OpenRequest{r}
	if s.Files[r.Name] == nil {
		s.Engine.AnswerFile(s.Now(), requests, nil, ticket.ErrNoSuchName)
	} else {
		s.Engine.AnswerFile(s.Now(), requests, s.Open(r.Name, sender.PushOptions{}), nil)
	}
}

func (d served) QueueFolder(sender.OpenRequest) {}

func (d served) QueueList(sender.ListRequest) {}

// background does the engine's reading, all at once after SourceWait.
func (s *Sim) background(work func()) {
	s.After(s.SourceWait, func() {
		s.inBackground = true
		work()
		s.inBackground = false
	})
}
