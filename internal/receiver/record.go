package receiver

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"maps"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file keeps a transfer's progress for a later process. docs/reference/stored-formats.md gives the format.
//
// A record only says where to look. Every chunk that it names is hashed again, and must add up to the root
// like any other, so a record that is stale or wrong costs time and nothing else.

const (
	recordMagic = "cfdp-record-v1\n"
	// saveEvery bounds what a crash loses, as far as the disk keeps up.
	saveEvery = 200 * time.Millisecond
	// rehashAhead is how many chunks are with the worker at once, so that new data need not wait for them all.
	rehashAhead = 8
	// maxEarly is how many blocks wait for the sink to open, which may bring a record.
	maxEarly = 1024
)

// resumption is the state of saving and restoring.
type resumption struct {
	opened     bool
	early      []wire.Block
	earlyZeros []blockmap.Range
	unhashed   blockmap.Set // in the sink, by the record, and yet to be hashed
	rehashing  blockmap.Set
	savedAt    time.Time
	saved      int64 // how much had been gathered then
}

type recordHeader struct {
	Serial                  wire.Serial
	Size                    int64
	BlockSize, StripeBlocks uint32
	Runs, Stripes           uint32
}

type recordStripe struct {
	Number         uint32
	Blocks, Guests uint8
	Packed         bool
	Filled         blockmap.Bitmap
}

func appendFixed[T recordHeader | recordStripe | []blockmap.Range | []fec.Guest](dst []byte, value T) []byte {
	dst, _ = binary.Append(dst, binary.BigEndian, value) // fails only for types with no fixed size
	return dst
}

// record lists what is in the sink once the tasks that are now queued are done.
func (t *Transfer) record() []byte {
	t.flushJournal(false)
	var chunks blockmap.Set
	for _, run := range slices.Concat(t.held.Ranges(), t.unhashed.Ranges(), t.rehashing.Ranges()) {
		chunks.Add(run)
	}
	for _, run := range t.borrowed.Ranges() {
		chunks.Remove(run)
	}
	var stripes []byte
	count := 0
	for _, number := range slices.Sorted(maps.Keys(t.stripes)) {
		if s := t.stripes[number]; s.buf == nil && s.count > 0 {
			stripes = appendFixed(stripes, recordStripe{number, uint8(s.blocks), uint8(len(s.guests)), s.packed, s.filled})
			stripes, count = appendFixed(stripes, s.guests), count+1
		}
	}
	if chunks.Len() == 0 && count == 0 || t.r.traits.Basic || t.window > 0 || t.ticket.Kind == wire.Stream {
		return nil
	}
	record := appendFixed([]byte(recordMagic), recordHeader{
		t.ticket.Serial, t.layout.Size, uint32(t.layout.BlockSize), uint32(t.layout.StripeBlocks),
		uint32(len(chunks.Ranges())), uint32(count),
	})
	record = append(appendFixed(record, chunks.Ranges()), stripes...)
	return binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
}

// save has the record stored, if that is due.
func (t *Transfer) save(now time.Time) time.Time {
	due := t.savedAt.Add(saveEvery + time.Duration(len(t.stripes))*50*time.Microsecond)
	if now.Before(due) {
		return due
	}
	t.savedAt = now
	if t.opened && t.gathered != t.saved && t.lacking() {
		if record := t.record(); record != nil {
			task := t.newTask(saveRecord)
			task.data, t.saved = record, t.gathered
			t.run(task)
		}
	}
	return now.Add(saveEvery)
}

// RecordIsFor reports whether a record is undamaged, and was saved under the ticket.
func RecordIsFor(record []byte, t *wire.Ticket) bool {
	_, _, ok := openRecord(record, t)
	return ok
}

func openRecord(record []byte, t *wire.Ticket) (h recordHeader, rest *bytes.Reader, ok bool) {
	end := len(record) - 4
	if end < len(recordMagic) || !bytes.HasPrefix(record, []byte(recordMagic)) ||
		crc32.ChecksumIEEE(record[:end]) != binary.BigEndian.Uint32(record[end:]) {
		return h, nil, false
	}
	rest = bytes.NewReader(record[len(recordMagic):end])
	ok = binary.Read(rest, binary.BigEndian, &h) == nil && h.Serial == t.Serial &&
		t.Layout == wire.Layout{Size: h.Size, BlockSize: int(h.BlockSize), StripeBlocks: int(h.StripeBlocks)}
	return h, rest, ok
}

// restore takes up what a record names, if it is this ticket's.
func (t *Transfer) restore(record []byte) {
	h, r, ok := openRecord(record, &t.ticket)
	if !ok {
		return
	}
	for range h.Runs {
		var run blockmap.Range
		if binary.Read(r, binary.BigEndian, &run) != nil || run.End > t.layout.All().End {
			return
		}
		for _, gap := range slices.Collect(t.begun.Gaps(run)) {
			t.begun.Add(gap)
			t.unhashed.Add(gap)
			t.gathered += int64(gap.Len()) * int64(t.layout.StripeBlocks)
		}
	}
	for range h.Stripes {
		var saved recordStripe
		if binary.Read(r, binary.BigEndian, &saved) != nil {
			return
		}
		guests := make([]fec.Guest, saved.Guests)
		if binary.Read(r, binary.BigEndian, guests) != nil {
			return
		}
		t.restoreStripe(saved, guests)
	}
}

func (t *Transfer) restoreStripe(saved recordStripe, guests []fec.Guest) {
	s := &stripe{
		number: saved.Number, blocks: int(saved.Blocks), packed: saved.Packed, count: saved.Filled.Len(),
		filled: saved.Filled, seen: saved.Filled, guests: guests,
	}
	for _, g := range guests {
		s.seen.Remove(int(g.Slot))
	}
	own := s.seen.Len()
	for _, g := range guests {
		// A block lodges elsewhere only if its own slot is taken.
		if int(g.Symbol) >= s.blocks || s.filled.Has(int(g.Symbol)) {
			s.seen.Add(int(g.Symbol))
		}
	}
	sound := s.number < t.layout.Stripes() && t.fitsStripe(s.number, s.blocks, s.packed) && s.count < s.blocks &&
		s.filled.Max() < s.blocks && own+len(guests) == s.count && s.seen.Len() == s.count
	if sound && t.stripes[s.number] == nil && !t.begun.Has(uint64(s.number)) && t.r.partial < maxPartial {
		t.stripes[s.number] = s
		t.r.partial++
		t.track(s)
		t.gathered += int64(s.count)
	}
}

// rehash keeps the worker supplied with restored chunks to hash.
func (t *Transfer) rehash() {
	for t.state == receiving && t.rehashing.Len() < rehashAhead {
		run, ok := t.unhashed.Next(0)
		if !ok {
			return
		}
		t.unhashed.Remove(blockmap.One(run.First))
		t.rehashing.Add(blockmap.One(run.First))
		task := t.newTask(hashChunk)
		task.stripe = uint32(run.First)
		t.run(task)
	}
}

// sinkOpened takes what an earlier process left, and then the blocks that have waited for that.
func (t *Transfer) sinkOpened(now time.Time, opened Opened) {
	t.restore(opened.Record)
	t.window = uint64(opened.Window / int64(t.layout.ChunkSize()))
	t.beginSurvey(opened)
	t.opened, t.saved = true, t.gathered
	t.rehash()
	for i := range t.early {
		t.gather(now, &t.early[i])
	}
	t.takeZeros(now, t.earlyZeros)
	t.early, t.earlyZeros = nil, nil
	t.compare()
	t.finishIfWhole(now)
	if (t.pulled || t.surveying) && t.state == receiving && !t.r.traits.Basic {
		t.speakUp(now)
	}
}
