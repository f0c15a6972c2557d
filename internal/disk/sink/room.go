package sink

import (
	"errors"
	"fmt"
	"os"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// room makes room for content before it arrives, or refuses it.
type room struct {
	part     *part
	ticket   *wire.Ticket
	keepFree float64
}

// paddedSize is the content's size in whole blocks.
func (r room) paddedSize() int64 {
	return r.ticket.Layout.TotalBlocks() * int64(r.ticket.Layout.BlockSize)
}

// reserve gives the partial file its length, if the disk has room for the content.
func (r room) reserve() error {
	if r.ticket.Open {
		return r.part.Truncate(0)
	}
	length, resumes := r.paddedSize(), receiver.RecordIsFor(r.part.readRecord(), r.ticket)
	if r.ticket.Kind == wire.Folder {
		return r.reserveFolder(length, resumes)
	}
	if err := r.check(r.stillNeeded()); err != nil {
		return err
	}
	// A file just under the disk's limit may pass it when padded. Then the padding is a piece of its own.
	size := r.ticket.Layout.Size
	if err := r.part.Truncate(length); err == nil || length-size > size || r.part.Truncate(size) != nil {
		return err
	}
	if err := r.part.spread(length, size, resumes); err != nil {
		return err
	}
	return r.part.content.setLength(length)
}

func (r room) reserveFolder(length int64, resumes bool) error {
	info, err := r.part.Stat()
	if err != nil {
		return err
	}
	// Checked before any piece is made, so that a ticket cannot claim more of them than the disk could fill.
	if !resumes {
		r.part.dropRecord()
		if err := errors.Join(r.part.dropPieces(), r.part.Truncate(0), r.check(length)); err != nil {
			return err
		}
	}
	// The first release kept a folder in one file, which stays so.
	size := pieceSizeFor(r.ticket.Layout.Size)
	if !resumes || info.Size() <= size {
		if err := r.part.spread(length, size, resumes); err != nil {
			return err
		}
	}
	if err := r.check(r.stillNeeded()); err != nil {
		return err
	}
	return r.part.content.setLength(length)
}

// reserveForLoan is reserve for a folder whose unchanged chunks are not stored. Its pieces grow as they are written.
func (r room) reserveForLoan() error {
	r.part.dropRecord()
	if err := errors.Join(r.part.dropPieces(), r.part.Truncate(0)); err != nil {
		return err
	}
	r.part.content.growing, r.part.unresumable = true, true
	return r.part.spread(r.paddedSize(), pieceSizeFor(r.ticket.Layout.Size), false)
}

// checkFiles refuses a folder for what only its manifest shows: many small files, disks that are mounted inside the old
// folder, and how much of that has changed. The old folder may be nil.
func (r room) checkFiles(m *tree.Manifest, old *os.Root, replaces, onLoan bool) error {
	cluster := r.part.clusterSize()
	d := demandOf(m, old, cluster)
	if !replaces && d.changed > 0 {
		d = demandOf(m, nil, cluster) // it becomes a numbered copy
	}
	if space := disk.FreeSpace(r.part.File); space.LimitsFiles &&
		d.files > space.FreeFiles+int64(len(r.part.content.files)) {
		return fmt.Errorf("%w: the folder has %d new files, and the disk has inodes for %d",
			receiver.ErrNoRoom, d.files, space.FreeFiles)
	}
	for name, growth := range d.mounts {
		dir, err := old.Open(name)
		if err != nil {
			continue
		}
		free := disk.FreeSpace(dir).Room(r.keepFree)
		dir.Close()
		if growth > max(free, 0) {
			return tooFull("folder "+name+" in it, on a disk of its own,", growth, free)
		}
	}
	if onLoan {
		return r.check(d.changed + d.slack - r.part.content.allocated())
	}
	return r.check(r.stillNeeded() + d.slack)
}

// stillNeeded is the room that the content has yet to take. One piece of a folder exists twice while it is unpacked.
func (r room) stillNeeded() int64 {
	need := r.paddedSize() - r.ticket.Holes - r.part.content.allocated()
	if r.ticket.Kind == wire.Folder {
		need += min(pieceSizeFor(r.ticket.Layout.Size), r.ticket.Layout.Size)
	}
	return need
}

func (r room) check(need int64) error {
	free, what := disk.FreeSpace(r.part.File).Room(r.keepFree), "file"
	if free >= need {
		return nil
	}
	if r.ticket.Kind == wire.Folder {
		what = "folder"
	}
	return tooFull(what, need, free)
}

func tooFull(what string, need, free int64) error {
	return fmt.Errorf("%w: the %s needs %d more bytes and %d are free", receiver.ErrNoRoom, what, need, max(free, 0))
}

// clusterSize is the least room that a file takes on the partial file's disk, or 0 if that cannot be found.
// It is tried, since what a file system calls its block size may be only the best size for a write.
func (p *part) clusterSize() int64 {
	name := p.stem + ".try" + recordSuffix
	file, err := p.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return 0
	}
	defer p.root.Remove(name) //nolint:errcheck // it expires, if need be
	defer file.Close()
	_, _ = file.Write([]byte{1}) // after a failure it takes no room
	return allocated(file)
}
