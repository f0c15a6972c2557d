package receiver

import (
	"maps"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// saveEvery bounds what a crash loses, as far as the disk keeps up. Each unfinished stripe adds savePerStripe.
	saveEvery     = 200 * time.Millisecond
	savePerStripe = 50 * time.Microsecond
	// savesAtOnce is how many transfers may save that often, since each save is a sync.
	savesAtOnce = 8
	// rehashAhead is how many chunks are with the worker at once, so that new data need not wait for them all.
	rehashAhead = 8
)

// checkpoint saves a transfer's progress in a record, and restores it in a later process.
//
// A record only says where to look. Every chunk that it names is hashed again, and must add up to the root
// like any other, so a record that is stale or wrong costs time and nothing else.
type checkpoint struct {
	ticket    *wire.Ticket
	chunks    *chunks
	pipe      *pipeWindow
	assembler *assembler
	disk      *diskQueue
	resumable bool // the wire has hashes, and the content is not a stream

	opened    bool         // the last record has been read, so it may be replaced
	unhashed  blockmap.Set // in the sink, by the record, and yet to be hashed
	rehashing blockmap.Set
	savedAt   time.Time
	saved     int64 // how much had been gathered then
}

// open takes up what the sink's record names, if it is this ticket's.
func (c *checkpoint) open(record []byte) {
	runs, stripes := decodeRecord(record, c.ticket)
	for _, run := range runs {
		for _, gap := range slices.Collect(c.chunks.begun.Gaps(run)) {
			c.chunks.beginRun(gap)
			c.unhashed.Add(gap)
		}
	}
	for _, s := range stripes {
		c.assembler.adopt(s)
	}
	c.opened, c.saved = true, c.chunks.gathered
	if c.ticket.OneWay && len(stripes) > 0 {
		c.saved, c.savedAt = -1, time.Time{} // it is no longer the last of a transfer
	}
}

// feedWorker keeps the worker supplied with restored chunks to hash.
func (c *checkpoint) feedWorker() {
	for c.rehashing.Len() < rehashAhead {
		run, ok := c.unhashed.Next(0)
		if !ok {
			return
		}
		task := c.disk.newTask(hashChunk)
		task.stripe = uint32(run.First)
		c.unhashed.Remove(only(task.stripe))
		c.rehashing.Add(only(task.stripe))
		c.disk.run(task)
	}
}

// rehashed takes the result of a hashChunk task, and reports whether the chunk is now held.
func (c *checkpoint) rehashed(task *Task) bool {
	c.rehashing.Remove(only(task.stripe))
	return c.chunks.store(task.stripe, task.hash)
}

// tick has a record stored if one is due, for one of that many transfers. It returns when to call it again.
func (c *checkpoint) tick(now time.Time, transfers int) time.Time {
	gap := saveEvery * time.Duration(1+transfers/savesAtOnce)
	due := c.savedAt.Add(gap + time.Duration(len(c.assembler.stripes))*savePerStripe)
	if now.Before(due) {
		return due
	}
	c.savedAt = now
	if c.opened && c.chunks.gathered != c.saved && c.chunks.lacking() {
		if record := c.record(false); record != nil {
			task := c.disk.newTask(saveRecord)
			task.data, c.saved = record, c.chunks.gathered
			c.disk.run(task)
		}
	}
	return now.Add(gap)
}

// record lists what is in the sink once the tasks that are now queued are done. It is nil if nothing is worth keeping.
// After the last, nothing more is written.
func (c *checkpoint) record(last bool) []byte {
	c.assembler.writes.flush()
	if !c.resumable || c.pipe.ordered() {
		return nil
	}
	var whole blockmap.Set
	for _, run := range slices.Concat(c.chunks.held.Ranges(), c.unhashed.Ranges(), c.rehashing.Ranges()) {
		whole.Add(run)
	}
	for _, run := range c.chunks.notYetCopied.Ranges() {
		whole.Remove(run)
	}
	var stripes []*stripe
	for _, number := range slices.Sorted(maps.Keys(c.assembler.stripes)) {
		if s := c.assembler.stripes[number]; s.buf == nil && s.count > 0 && (!last || !s.doubted) {
			stripes = append(stripes, s)
		}
	}
	if whole.Len() == 0 && len(stripes) == 0 {
		return nil
	}
	if last {
		return encodeRecord(lastOf(c.ticket), whole.Ranges(), stripes)
	}
	return encodeRecord(c.ticket, whole.Ranges(), stripes)
}
