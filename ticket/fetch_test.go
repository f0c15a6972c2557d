package ticket

import (
	"bytes"
	"errors"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// gated is content whose reads wait to be let through.
type gated struct {
	mapped
	gate, closed chan struct{}
}

func (g *gated) ReadAt(p []byte, offset int64) (int, error) {
	<-g.gate
	return g.mapped.ReadAt(p, offset)
}

func (g *gated) Close() error {
	close(g.closed)
	return nil
}

func fileOf(content Content, chunks int, b Background) *File {
	f := NewFile(wire.Ticket{
		Layout: wire.Layout{Size: int64(chunks * chunkSize), BlockSize: 1024, StripeBlocks: chunkSize / 1024},
	}, content)
	f.ReadInBackground(b)
	return f
}

// byHand is a background whose work waits for run.
type byHand struct{ work func() }

func (h *byHand) background() Background {
	return Background{Go: func(work func()) { h.work = work }, Wake: func() {}}
}

func (h *byHand) run() {
	if work := h.work; work != nil {
		h.work = nil
		work()
	}
}

func TestNoCallWaitsForAStalledDisk(t *testing.T) {
	g := &gated{mapped{data: bytes.Repeat([]byte("abc"), chunkSize)}, make(chan struct{}), make(chan struct{})}
	woken := make(chan struct{}, 2)
	f := fileOf(g, 3, Background{Go: func(work func()) { go work() }, Wake: func() { woken <- struct{}{} }})
	if f.Ready(1) || !f.Awaiting() {
		t.Fatal("a stripe is ready before the disk has given it")
	}
	g.gate <- struct{}{}
	<-woken
	buf := make([]byte, chunkSize)
	if f.Ready(2) || !f.Ready(1) || f.Read(1, 0, 1, buf) != nil || !bytes.Equal(buf, g.data[chunkSize:][:chunkSize]) {
		t.Fatal("the stripe that was fetched is not the one that can be read")
	}
	f.Close()
	close(g.gate)
	<-g.closed
}

func TestWhatWasReadAheadConfirmsNothing(t *testing.T) {
	m := &mapped{data: bytes.Repeat([]byte("x"), 3*chunkSize), doubts: []blockmap.Range{{End: chunkSize}}}
	var hand byHand
	f := fileOf(m, 3, hand.background())
	for stripe := range uint32(3) {
		f.Expect(0)
		f.Ready(stripe)
		hand.run()
		if stripe == 2 {
			m.data[0]++
		}
		if err := f.Read(stripe, 0, 1, make([]byte, chunkSize)); err != nil {
			t.Fatal(err)
		}
	}
	_, _ = f.Confirm()
	hand.run()
	if _, err := f.Confirm(); !errors.Is(err, ErrChanged) || f.Ticket().Sealed {
		t.Errorf("got %v, and sealed is %t", err, f.Ticket().Sealed)
	}
}

func TestReadingAheadIsBoundedAndKeepsNobodyOut(t *testing.T) {
	const chunks = 2 * maxFetchBytes / chunkSize
	m := &mapped{data: make([]byte, chunks*chunkSize)}
	var hand byHand
	f := fileOf(m, chunks, hand.background())
	for stripe := range uint32(chunks) {
		f.Expect(stripe)
	}
	hand.run()
	if m.read != maxFetchBytes {
		t.Errorf("%d bytes were read ahead", m.read)
	}
	f.Ready(chunks - 1)
	hand.run()
	if !f.Ready(chunks - 1) {
		t.Error("what was only expected left no room for what is awaited")
	}
}
