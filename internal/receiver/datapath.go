package receiver

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file takes a transfer's content from the packet to the final name. doc.go lists the stages.

// takeBlock checks a block's shape and origin, and passes it to the assembler. It reports false if a check fails.
func (t *Transfer) takeBlock(now time.Time, from netip.AddrPort, m *wire.Block) bool {
	local, layout := t.local, &t.ticket.Layout
	if local.traits.OnlyPlainBlocks() && !describeClassic(t, m) || !blockFits(layout, m) {
		return false
	}
	fromServer := from == t.contact.server
	if fromServer {
		t.contact.noteBlock(now)
		t.reporter.noteBlock(len(m.Data))
		t.pass.noteBlock()
	} else if from.Addr() != t.contact.server.Addr() && now.Sub(t.contact.blockAt) < time.Second {
		return false // a stranger's block could take the place of a true one
	}
	// Opening the sink may bring a record of what is in it already. Wires without hashes keep no records.
	if !t.opened && local.traits.HasHashes() {
		if t.state == receiving && !t.early.addBlock(m) {
			local.hostDrops++
		}
	} else if t.assemble(now, m) == dropped && fromServer {
		t.reporter.noteDropped()
	}
	return true
}

// takeLayerRow is takeBlock for a row that has come from the server.
func (t *Transfer) takeLayerRow(now time.Time, m *wire.LayerRow) bool {
	if len(m.Data) != t.ticket.Layout.BlockSize {
		return false
	}
	t.contact.noteBlock(now)
	t.reporter.noteBlock(len(m.Data))
	if t.bands.addRow(m) == placed {
		t.contact.noteProgress(now)
	}
	return true
}

func (t *Transfer) assemble(now time.Time, m *wire.Block) outcome {
	result := t.assembler.add(m)
	switch result {
	case placed:
		t.contact.noteProgress(now)
	case dropped:
		t.local.hostDrops++
	}
	return result
}

func (t *Transfer) takeZeros(now time.Time, runs []blockmap.Range) {
	if !t.opened {
		t.early.addZeros(runs)
	} else if t.state == receiving && t.zeros.fill(runs) {
		t.contact.noteProgress(now)
	}
}

// takeDigests takes the sender's hashes of some chunks.
func (t *Transfer) takeDigests(now time.Time, m *wire.Digests) {
	untrusted := t.local.traits.Trusts && (!m.Trusted || m.Serial != t.ticket.Serial)
	if t.state != receiving || untrusted || !t.chunks.learnHashes(m.First, m.Hashes, t.pipe.settled()) {
		return
	}
	t.reporter.needs.noteDigests(now)
	t.scan.feedWorker()
	t.pipe.emit()
}

// taskDone takes the result of a task that succeeded, and starts whatever that has made possible.
func (t *Transfer) taskDone(now time.Time, task *Task) {
	progress := false
	switch task.kind {
	case openSink:
		t.sinkOpened(now, task.opened)
	case storeChunk:
		t.chunks.noteHandled()
		progress = t.assembler.stored(task)
	case hashChunk:
		t.chunks.noteHandled()
		progress = t.checkpoint.rehashed(task)
	case compareChunk:
		t.chunks.noteHandled()
		t.scan.compared(task)
		progress = true
	case salvageBlocks:
		setAside := t.scan.salvaged(task)
		for i := range setAside {
			t.assemble(now, &setAside[i])
		}
		progress = true
	case zeroRun:
		progress = t.zeros.filled(task, &t.local.hasher)
	case emitRun:
		t.pipe.emitDone(task)
		progress = true
	}
	if progress {
		t.contact.noteProgress(now)
	}
	if t.state != receiving {
		return
	}
	t.checkpoint.feedWorker()
	t.chunks.recheckIdentical()
	t.scan.feedWorker()
	t.finishIfWhole(now)
	if t.state == receiving {
		t.pipe.emit()
	}
}

// sinkOpened takes what an earlier process left, and then the packets that have waited for that.
func (t *Transfer) sinkOpened(now time.Time, opened Opened) {
	traits := &t.local.traits
	t.checkpoint.open(opened.Record)
	t.pipe.open(opened.Window)
	if opened.Basis && traits.HasHashes() && !t.reporter.mute && t.ticket.Kind != wire.Stream {
		t.scan.begin(opened)
	}
	t.opened = true
	// A pipe's reader would get nothing during a band, and then more than its window has room behind.
	t.bands.enable(t.state == receiving && !t.pipe.ordered() && !t.local.config.SlowDecoding)
	t.reporter.needs.enable(true)
	t.checkpoint.feedWorker()

	blocks, zeros := t.early.drain()
	for i := range blocks {
		t.assemble(now, &blocks[i])
	}
	t.takeZeros(now, zeros)
	t.scan.feedWorker()
	t.finishIfWhole(now)
	switch {
	case t.state != receiving || !traits.HasPolls():
	case t.pulled:
		t.reporter.reportUnasked(now)
	case t.scan.pending.active:
		t.reporter.reportScan(now)
	}
}

// finishIfWhole is the only way to a final name: every chunk is held, and their hashes add up to the sealed root.
// The classic wires have no hashes, and only their checksums to go by.
func (t *Transfer) finishIfWhole(now time.Time) {
	hashed := t.local.traits.HasHashes()
	if t.state != receiving || !t.opened || !t.chunks.complete() || hashed && !t.ticket.Sealed {
		return
	}
	if hashed && !t.chunks.prove(t.ticket.Root) {
		if t.pipe.emitted > 0 && t.pipe.drained() {
			t.fail(errBadRoot)
			return
		}
		t.chunks.noteRootMismatch(t.pipe.emitted)
		t.contact.noteProgress(now)
		return
	}
	t.pipe.emit()
	if !t.pipe.drained() {
		return
	}
	t.stopReceiving(committing)
	if t.chunks.maybeIdentical {
		t.disk.run(t.disk.newTask(keepBasis))
	} else {
		t.disk.run(t.disk.newTask(commitSink))
	}
}
