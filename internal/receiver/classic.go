package receiver

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has what is special to the RFC 1235 and CFTP wires.

// busyTimeouts is how many times as long a CFTP recipient waits for a source that is sending other tickets.
const busyTimeouts = 10

// ClassicTimers are the time-outs of the classic wires.
type ClassicTimers struct {
	Listen    time.Duration // before a full request: the RFC's TOUT-1
	Quiet     time.Duration // after a block, before a partial request: TOUT-2, and CFTP's timeout 1
	Repeat    time.Duration // before a request is repeated: TOUT-3, and CFTP's timeout 2
	Rounds    int           // CFTP's retry limit; 0 is none
	AckCopies int
}

// describeClassic fills in what a classic block does not say of its stripe, and reports whether the file has it.
func describeClassic(t *Transfer, m *wire.Block) bool {
	layout := &t.ticket.Layout
	number := int64(m.Stripe)*int64(layout.StripeBlocks) + int64(m.Symbol)
	if number >= layout.TotalBlocks() {
		return false
	}
	// A CFTP ticket only counts blocks, so the last one's length gives the size.
	if t.local.traits.InRounds() && number == layout.TotalBlocks()-1 && len(m.Data) <= layout.BlockSize {
		s := t.assembler.stripes[m.Stripe]
		if s != nil && !s.seen.Has(m.Symbol) || !t.chunks.begun.Has(uint64(m.Stripe)) {
			layout.Size = number*int64(layout.BlockSize) + int64(len(m.Data))
		}
	}
	m.Blocks = layout.Blocks(m.Stripe)
	return true
}

// noteClassic tells every transfer of a block, or with nil of a ticket, and reports whether one may now ask sooner.
func (r *Receiver) noteClassic(now time.Time, from netip.AddrPort, ticket uint32, block *wire.Block) (sooner bool) {
	for _, t := range r.transfers {
		own := t.ticket.Number == ticket
		if own && block != nil {
			sooner = t.classic.noteBlock(now, block.Last) || sooner
		} else if !own && r.local.traits.InRounds() && from == t.contact.server {
			t.classic.noteOtherTicket(now)
		}
		sooner = sooner || t.classic.roundOver && !t.classic.asked
	}
	return sooner
}

// classicReporter decides when to ask on the wires that have no polls, and go by silence.
type classicReporter struct {
	local     *endpoint
	contact   *contact
	chunks    *chunks
	assembler *assembler
	reporter  *reporter // makes the blank report

	heardAt   time.Time // the last block, or the ticket
	sawBlock  bool
	asked     bool // since the last block
	askedAt   time.Time
	roundOver bool
	rounds    int
}

// noteBlock reports whether the wait for silence takes the place of another, which may have been longer.
func (c *classicReporter) noteBlock(now time.Time, lastOfRound bool) bool {
	otherWait := c.asked || !c.sawBlock
	c.heardAt, c.sawBlock, c.asked, c.roundOver = now, true, false, lastOfRound
	return otherWait
}

// noteOtherTicket is for a source that has gone on to another ticket: our round is over, and the next will come
// in its turn. But our ticket may have been closed, so a source that is always busy must not keep us for ever.
func (c *classicReporter) noteOtherTicket(now time.Time) {
	c.roundOver = c.sawBlock
	if now.Sub(c.heardAt)/(busyTimeouts-1) < c.local.config.Timeout {
		c.contact.noteProgress(now)
	}
}

// tick sends a request if one is due, and returns when the next is. An error ends the transfer.
func (c *classicReporter) tick(now time.Time) (time.Time, error) {
	if c.reporter.mute {
		return now.Add(loop.Never), nil
	}
	timers := &c.local.config.Classic
	full := !c.sawBlock && !c.local.traits.InRounds()
	due := c.heardAt.Add(timers.Quiet)
	switch {
	case full:
		due = loop.Later(c.heardAt, c.askedAt).Add(timers.Listen)
	case c.asked:
		due = c.askedAt.Add(timers.Repeat)
	case c.roundOver:
		due = now
	}
	if now.Before(due) {
		return due, nil
	}
	if !c.asked && c.sawBlock && c.chunks.lacking() {
		c.rounds++
		if timers.Rounds > 0 && c.rounds > timers.Rounds {
			return now, fmt.Errorf("blocks are still missing after %d rounds of requests; "+
				"raise --retries, or use the native wire", timers.Rounds)
		}
	}
	c.asked, c.askedAt = true, now
	if report := c.reporter.newReport(); full {
		report.Runs = append(report.Runs, c.chunks.layout.All())
		c.local.send(report, c.contact.server)
	} else {
		c.requestMissing(report)
	}
	return c.tick(now)
}

// requestMissing sends the missing blocks' numbers, half a block's worth of bytes to a packet.
// The RFC sends one packet, and asks for the rest in the next round.
func (c *classicReporter) requestMissing(report *wire.Report) {
	layout := c.chunks.layout
	perPacket := min(layout.BlockSize, wire.MaxControl) / 2
	room := perPacket
	for number := range layout.Stripes() {
		var missing blockmap.Bitmap
		if s := c.assembler.stripes[number]; s != nil {
			missing = s.want().Blocks
		} else if !c.chunks.begun.Has(uint64(number)) {
			missing = blockmap.Span(0, layout.Blocks(number))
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
			c.local.send(report, c.contact.server)
			if !c.local.traits.InRounds() {
				return
			}
			report.Wants, room = report.Wants[:0], perPacket
		}
	}
	if len(report.Wants) > 0 {
		c.local.send(report, c.contact.server)
	}
}
