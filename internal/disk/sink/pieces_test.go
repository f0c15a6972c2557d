package sink

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// largeFolder has one file, "file", which spans three pieces.
func largeFolder(d testFolder) (ticket *wire.Ticket, content []byte) {
	head, size, err := tree.List([]tree.Entry{{Type: tree.File, Path: "file", Size: 2*minPiece + 5}})
	d.must(err)
	content = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	copy(content, head)
	layout := wire.Layout{Size: size, BlockSize: 1400, StripeBlocks: 64}
	return &wire.Ticket{Kind: wire.Folder, Head: int64(len(head)), Layout: layout}, content
}

func TestAPartialFolderResumesFromPiecesOrFromOneFile(t *testing.T) {
	for name, leave := range map[string]func(testFolder, *wire.Ticket, []byte){
		"pieces": func(d testFolder, ticket *wire.Ticket, content []byte) {
			place := AsTree(NewFile(d.Name(), "a", ticket, Rename))
			_, openErr := place.Open()
			_, err := place.WriteAt(content, 0)
			d.must(errors.Join(openErr, err))
			place.Abandon(receiver.WholeRecord(ticket))
			if size := d.stat(samplePart).Size(); size != minPiece {
				t.Errorf("the first piece has %d bytes", size)
			}
		},
		"as the first release left it": func(d testFolder, ticket *wire.Ticket, content []byte) {
			d.must(d.WriteFile(samplePart, content, 0o600))
			d.must(d.WriteFile(sampleRecord, receiver.WholeRecord(ticket), 0o600))
		},
	} {
		d := newTestFolder(t)
		ticket, content := largeFolder(d)
		leave(d, ticket, content)
		place := AsTree(NewFile(d.Name(), "a", ticket, Rename))
		opened, err := place.Open()
		d.must(errors.Join(err, place.Commit(ticket.Layout.Size)))
		got, err := d.ReadFile("a/file")
		if !receiver.RecordIsFor(opened.Record, ticket) || !bytes.Equal(got, content[ticket.Head:]) {
			t.Errorf("%s: the record or the content is lost: %v", name, err)
		}
		d.holdsOnly("a")
	}
}

func TestZerosCrossPiecesAndAFailureLeavesNone(t *testing.T) {
	d := newTestFolder(t)
	ticket, content := largeFolder(d)
	place := AsTree(NewFile(d.Name(), "a", ticket, Rename))
	_, openErr := place.Open()
	_, writeErr := place.WriteAt(content, 0)
	d.must(errors.Join(openErr, writeErr, place.Zero(minPiece-1, minPiece+2)))
	clear(content[minPiece-1 : 2*minPiece+1])
	got := make([]byte, len(content))
	if _, err := place.ReadAt(got, 0); err != nil || !bytes.Equal(got, content) {
		t.Errorf("it reads otherwise: %v", err)
	}
	place.Abandon(nil)
	d.holdsOnly()
}
