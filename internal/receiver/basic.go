package receiver

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file is when to ask on the RFC 1235 and CFTP wires, which have no polls and go by silence.

// busyTimeouts is how many times as long a CFTP recipient waits for a source that is sending other tickets.
const busyTimeouts = 10

// ClassicTimers are the time-outs of the basic wires.
type ClassicTimers struct {
	Listen    time.Duration // before a full request: the RFC's TOUT-1
	Quiet     time.Duration // after a block, before a partial request: TOUT-2, and CFTP's timeout 1
	Repeat    time.Duration // before a request is repeated: TOUT-3, and CFTP's timeout 2
	Rounds    int           // CFTP's retry limit; 0 is none
	AckCopies int
}

type basicState struct {
	heardAt time.Time // the last block, or the ticket
	blocks  bool      // any has been heard
	asked   bool      // since the last block
	askedAt time.Time
	ended   bool // the round is known to be over
	rounds  int
}

// describe fills in what a basic block does not say of its stripe, and reports whether the file has that block.
func (t *Transfer) describe(m *wire.Block) bool {
	number := int64(m.Stripe)*int64(t.layout.StripeBlocks) + int64(m.Symbol)
	if number >= t.layout.TotalBlocks() {
		return false
	}
	// A CFTP ticket only counts blocks, so the last one's length gives the size.
	s := t.stripes[m.Stripe]
	if t.r.traits.Rounds && number == t.layout.TotalBlocks()-1 && len(m.Data) <= t.layout.BlockSize &&
		(s != nil && !s.seen.Has(m.Symbol) || !t.begun.Has(uint64(m.Stripe))) {
		t.layout.Size = number*int64(t.layout.BlockSize) + int64(len(m.Data))
		t.ticket.Layout = t.layout
	}
	m.Blocks = t.layout.Blocks(m.Stripe)
	return true
}

// noteBasic tells every transfer of a block or ticket that has come, and reports whether one should now ask.
func (r *Receiver) noteBasic(now time.Time, from netip.AddrPort, ticket uint32, block *wire.Block) (ask bool) {
	for _, t := range r.transfers {
		b := &t.basic
		switch {
		case t.ticket.Number == ticket && block != nil:
			ask = ask || b.asked || !b.blocks // the wait for silence may be the shorter one
			b.heardAt, b.blocks, b.asked, b.ended = now, true, false, block.Last
		case t.ticket.Number != ticket && r.traits.Rounds && from == t.server:
			// The source has gone on to another ticket: our round is over, and the next will come in its turn.
			// But our ticket may have been closed, so a source that is always busy must not hold it for ever.
			b.ended = b.blocks
			if now.Sub(b.heardAt)/(busyTimeouts-1) < r.config.Timeout {
				t.progressAt = now
			}
		}
		ask = ask || b.ended && !b.asked
	}
	return ask
}

func (t *Transfer) tickBasic(now time.Time) time.Time {
	b, timers := &t.basic, t.r.config.Classic
	if t.mute() {
		return now.Add(loop.Never)
	}
	full := !b.blocks && !t.r.traits.Rounds
	due := b.heardAt.Add(timers.Quiet)
	switch {
	case full:
		due = loop.Later(b.heardAt, b.askedAt).Add(timers.Listen)
	case b.asked:
		due = b.askedAt.Add(timers.Repeat)
	case b.ended:
		due = now
	}
	if now.Before(due) {
		return due
	}
	if !b.asked && b.blocks && t.lacking() {
		b.rounds++
		if timers.Rounds > 0 && b.rounds > timers.Rounds {
			t.fail(now, fmt.Errorf("blocks are still missing after %d rounds of requests; raise --retries, or use the native wire", timers.Rounds))
			return now
		}
	}
	b.asked, b.askedAt = true, now
	if report := t.newReport(); full {
		report.Runs = append(report.Runs, t.layout.All())
		t.r.send(report, t.server)
	} else {
		t.requestMissing(report)
	}
	return t.tickBasic(now)
}

// requestMissing sends the missing blocks' numbers, half a block's worth of bytes to a packet.
// The RFC sends one packet, and asks for the rest in the next round.
func (t *Transfer) requestMissing(report *wire.Report) {
	perPacket := min(t.layout.BlockSize, wire.MaxControl) / 2
	room := perPacket
	for number := range t.layout.Stripes() {
		var missing blockmap.Bitmap
		if s := t.stripes[number]; s != nil {
			missing = s.want().Blocks
		} else if !t.begun.Has(uint64(number)) {
			missing = blockmap.Span(0, t.layout.Blocks(number))
		}
		for block := range missing.All() {
			if last := len(report.Wants) - 1; last < 0 || report.Wants[last].Stripe != number {
				report.Wants = append(report.Wants, wire.Want{Stripe: number})
			}
			report.Wants[len(report.Wants)-1].Blocks.Add(block)
			room--
			if room > 0 {
				continue
			}
			t.r.send(report, t.server)
			if !t.r.traits.Rounds {
				return
			}
			report.Wants, room = report.Wants[:0], perPacket
		}
	}
	if len(report.Wants) > 0 {
		t.r.send(report, t.server)
	}
}
