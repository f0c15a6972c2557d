package ccsds

import (
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// readBackSize is how much is read back for the checksum in one step.
const readBackSize = 1 << 20

// assembly puts a file together on disk from segments that arrive in any order.
type assembly struct {
	part *part // nil until there is something to write
	have blockmap.Set
	// sum covers the start of the file. It follows data that arrives in order, and reads back the rest.
	// It is nil until the Metadata names its type.
	sum *pdu.Checksum

	unwritten []byte // the write buffer
	writeAt   uint64 // where it belongs in the file

	dirty   bool // something has arrived since the last sync began
	syncing <-chan error
	covered []blockmap.Range // by the sync that is under way
	onDisk  []blockmap.Range // as of the last sync that ended
}

// store keeps the bytes that are new. The first copy wins, so the checksum is always that of what is on disk.
func (a *assembly) store(span blockmap.Range, data []byte) error {
	if len(a.have.Ranges()) >= maxRanges && span.First > 0 && !a.have.Has(span.First-1) && !a.have.Has(span.End) {
		return nil // it is asked for again when there are fewer gaps
	}
	for span.Len() > 0 {
		fresh := span
		if next, ok := a.have.Next(span.First); ok && next.First == span.First {
			fresh.End = min(span.End, next.End)
		} else {
			if ok {
				fresh.End = min(span.End, next.First)
			}
			if err := a.write(fresh, data[:fresh.Len()]); err != nil {
				return err
			}
		}
		span.First, data = fresh.End, data[fresh.Len():]
	}
	return nil
}

func (a *assembly) write(span blockmap.Range, data []byte) error {
	if span.First != a.writeAt+uint64(len(a.unwritten)) || len(a.unwritten) >= ioSize {
		if err := a.flush(); err != nil {
			return err
		}
		a.writeAt = span.First
	}
	a.unwritten, a.dirty = append(a.unwritten, data...), true
	a.have.Add(span)
	if a.sum != nil && a.sum.Length == span.First {
		a.sum.Add(data)
	}
	return nil
}

func (a *assembly) flush() error {
	if len(a.unwritten) == 0 {
		return nil
	}
	span := blockmap.Range{First: a.writeAt, End: a.writeAt + uint64(len(a.unwritten))}
	_, err := a.part.file.WriteAt(a.unwritten, int64(a.writeAt))
	a.unwritten, a.writeAt = a.unwritten[:0], span.End
	if err != nil {
		a.forget(span)
	}
	return err
}

func (a *assembly) forget(span blockmap.Range) {
	a.have.Remove(span)
	if a.sum != nil && a.sum.Length > span.First {
		a.sum = &pdu.Checksum{Type: a.sum.Type}
	}
}

// cut forgets all beyond a size.
func (a *assembly) cut(size uint64) {
	a.forget(blockmap.Range{First: size, End: ^uint64(0)})
	a.dirty, a.syncing, a.onDisk = true, nil, nil
}

// trim flushes the file, and truncates it after the last byte that has arrived.
func (a *assembly) trim() error {
	var end uint64
	if ranges := a.have.Ranges(); len(ranges) > 0 {
		end = ranges[len(ranges)-1].End
	}
	if err := a.flush(); err != nil {
		return err
	}
	return a.part.file.Truncate(int64(end))
}

// unsummed is how much has arrived without a gap, and is not in the checksum yet.
func (a *assembly) unsummed() uint64 {
	if a.sum == nil || a.sum.Type == pdu.Null || !a.sum.Known() {
		return 0
	}
	if run, ok := a.have.Next(a.sum.Length); ok && run.First == a.sum.Length {
		return run.Len()
	}
	return 0
}

// checksumLags reports whether readBack is worth calling.
func (a *assembly) checksumLags(whole bool) bool {
	return a.unsummed() >= readBackSize || whole && a.unsummed() > 0
}

// readBack adds bytes that arrived out of order to the checksum, one buffer at a time.
func (a *assembly) readBack(buffer []byte) error {
	if err := a.flush(); err != nil {
		return err
	}
	buffer = buffer[:min(uint64(len(buffer)), a.unsummed())]
	if _, err := a.part.file.ReadAt(buffer, int64(a.sum.Length)); err != nil {
		return err
	}
	a.sum.Add(buffer)
	return nil
}

// sync moves the data towards the disk without waiting, and reports whether all of it is there.
func (a *assembly) sync() (safe bool, err error) {
	for a.syncing != nil || a.dirty {
		if a.syncing == nil {
			if err := a.flush(); err != nil {
				return false, err
			}
			a.dirty, a.covered, a.syncing = false, slices.Clone(a.have.Ranges()), a.part.startSync()
		}
		select {
		case err := <-a.syncing:
			if err := a.synced(err); err != nil {
				return false, err
			}
		default:
			return false, nil
		}
	}
	return true, nil
}

func (a *assembly) synced(err error) error {
	a.syncing, a.onDisk = nil, a.covered
	if err != nil {
		a.cut(0) // after a failed sync nobody knows what the file holds
	}
	return err
}

// close waits for the disk, so that a restart loses nothing.
func (a *assembly) close() {
	if a.part == nil {
		return
	}
	if a.syncing != nil {
		_ = a.synced(<-a.syncing) // what is not on disk is asked for again
	}
	if a.flush() == nil && a.part.file.Sync() == nil {
		a.onDisk = a.have.Ranges()
	}
	a.part.file.Close()
}

// discard removes the file, unless it has been given its name.
func (a *assembly) discard() {
	if a.part != nil {
		a.part.discard()
	}
	*a = assembly{sum: a.sum}
}
