package pairs

import (
	"bytes"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
)

// place is a sim.Sink, which holds the bytes to what was sent. It adds folders, and tells its machine of a delivery.
type place struct {
	sim.Sink
	machine  *machine
	content  *content
	manifest *tree.Manifest // as it was received
}

func (p *place) Open() (receiver.Opened, error) {
	opened, err := p.Sink.Open()
	opened.MaybeIdentical = opened.MaybeIdentical && opened.Basis && p.Ticket.Head == 0 && !p.Ticket.Open
	return opened, err
}

func (p *place) ReadBasis(into []byte, offset int64) bool {
	if p.Ticket.Head == 0 {
		return p.Sink.ReadBasis(into, offset)
	}
	have := p.content.oldMembers
	if p.machine.has(p.content) {
		have = p.content.members
	}
	return readMembers(p.receivedManifest(), have, into, offset)
}

func (p *place) receivedManifest() *tree.Manifest {
	if p.manifest == nil {
		var err error
		p.manifest, err = tree.ReadManifest(&p.Sink, p.Ticket.Head, p.Ticket.Layout.Size)
		if err != nil {
			p.machine.run.T.Fatalf("%v needs the manifest of %s, and has: %v", p.machine, p.content.name, err)
		}
	}
	return p.manifest
}

func (p *place) Commit(size int64) error {
	if p.content.members != nil {
		p.checkMembers()
	}
	defer p.machine.noteDelivery(&p.Ticket)
	return p.Sink.Commit(size)
}

func (p *place) Keep() error {
	defer p.machine.noteDelivery(&p.Ticket)
	return p.Sink.Keep()
}

// checkMembers fails unless unpacking would put each file of a folder at its path.
func (p *place) checkMembers() {
	right := 0
	for _, e := range p.receivedManifest().Entries {
		got := make([]byte, e.Size)
		_, _ = p.ReadAt(got, e.Offset) // a short read leaves a difference
		if want, listed := p.content.members[e.Path]; listed && bytes.Equal(got, want) {
			right++
		}
	}
	if right != len(p.content.members) {
		p.machine.run.T.Fatalf("%v unpacks %d of the %d files of %s", p.machine, right, len(p.content.members),
			p.content.name)
	}
}
