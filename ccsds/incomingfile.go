package ccsds

import (
	"fmt"

	"github.com/coherentcast/cfdp/blockmap"
)

// roomCheckEvery is how many bytes are stored between checks of the free space. The size may be unknown, and other
// transactions may count on the same room.
const roomCheckEvery = 8 << 20

// incomingFile is where an incoming transaction's data goes, and the limits on it.
type incomingFile struct {
	folders *folders
	target  target // has no name until the Metadata arrives, and no folder for a listing or a report
	data    assembly
}

// admit chooses the target, if the Metadata has arrived, and checks that a file of this size may be stored there.
func (f *incomingFile) admit(s *transactionState, size uint64) (err error) {
	switch {
	case s.metadata == nil:
	case s.status.Kind == Response:
		f.target = target{}
	case s.hasFile():
		f.target, err = f.folders.targetFor(s.status)
		if err != nil {
			return err
		}
	}
	if err := f.checkSize(s.status.Kind, size); err != nil {
		return err
	}
	return f.folders.checkRoom(f.target.dir, size-min(size, f.data.have.Len()))
}

func (f *incomingFile) checkSize(kind Kind, size uint64) error {
	limit := f.folders.config.MaxFileSize
	if kind == Response {
		limit = maxListing
	}
	if limit > 0 && size > uint64(limit) {
		return fmt.Errorf("the file has %d bytes or more, and the limit is %d", size, limit)
	}
	return nil
}

// prepare checks that a segment may be stored, and opens the partial file for it.
func (f *incomingFile) prepare(t *Transaction, span blockmap.Range) error {
	if err := f.checkSize(t.Kind, span.End); err != nil {
		return err
	}
	if had := f.data.have.Len(); had/roomCheckEvery != (had+span.Len())/roomCheckEvery {
		if err := f.folders.checkRoom(f.target.dir, span.Len()); err != nil {
			return err
		}
	}
	return f.openPart(t)
}

func (f *incomingFile) openPart(t *Transaction) (err error) {
	if f.data.part == nil {
		f.data.part, err = f.folders.newPart(f.target.dir, *t)
	}
	return err
}

// deliver gives the file its target's name with a suffix, and returns its path.
func (f *incomingFile) deliver(suffix string) (string, error) {
	return f.folders.deliver(f.data.part, target{f.target.dir, f.target.name + suffix})
}
