package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file falls back on unicast where the group's packets do not arrive, or are too large to.

const (
	// deafAfter reports without a poll, the receiver asks for a cookie. Getting one shows that the sender is there;
	// if deafAfter more go by with no poll, the fault lies with multicast.
	deafAfter = 2
	// starvedAfter is how long polls may arrive, and tell of blocks, with no block arriving.
	starvedAfter = 500 * time.Millisecond
)

// pieceSizes are tried in turn: the first fits a tunnel or IPv6's least MTU, the second any IPv4 path.
var pieceSizes = [...]int{1100, 480}

// direct is the state of that fallback.
type direct struct {
	cookie   uint64
	cookieAt int // how many reports were unheeded when it came
	on       bool
	pieces   int // how many of pieceSizes have been called for

	fed          bool // a block as long as any has arrived
	starvedSince time.Time
	starvedFrom  uint32 // the sender's count of packets then

	piece  wire.Block // the block that is being put together
	pieced []byte
}

// Unicast says why the file is coming by unicast, or is empty if it is not.
func (t *Transfer) Unicast() string {
	switch {
	case !t.direct.on:
		return ""
	case t.direct.pieces > 0:
		return "the sender's packets are too large for the path"
	}
	return "multicast does not reach this machine"
}

// askDirect adds to a report the wish for unicast, if there is cause.
func (t *Transfer) askDirect(report *wire.Report) {
	d := &t.direct
	if !d.on && t.blockAt.After(t.reportedAt) {
		t.unheeded = 0 // multicast arrives, and the polls were merely lost
	}
	if d.pieces == 0 && !d.on && t.unheeded < deafAfter {
		return
	}
	if !d.on && d.cookie != 0 && (d.pieces > 0 || t.unheeded >= d.cookieAt+deafAfter) {
		d.on, t.polled = true, false
		report.Polled, report.Prompt = false, false
		t.r.config.Host.Warn(errUnicast{t.ticket.Name, t.Unicast()})
	}
	report.Direct = wire.Direct{Wanted: true}
	if d.on {
		report.Direct.Cookie = d.cookie
	}
	if d.pieces > 0 {
		report.Direct.MaxPiece = pieceSizes[d.pieces-1]
	}
}

type errUnicast struct{ name, why string }

func (e errUnicast) Error() string {
	return e.name + " is coming by unicast, because " + e.why + "; 'cfdpcln doctor' can say more"
}

func (t *Transfer) takeCookie(now time.Time, m *wire.Cookie) {
	if d := &t.direct; d.cookie != m.Value && t.state == receiving {
		d.cookie, d.cookieAt = m.Value, t.unheeded
		t.speakUpAt = loop.Earlier(t.speakUpAt, now.Add(t.patience()))
	}
}

// noteStarvation watches for polls that get through while no block ever does.
func (t *Transfer) noteStarvation(now time.Time, m *wire.Poll) {
	d := &t.direct
	switch {
	case d.fed || t.mute() || d.pieces == len(pieceSizes):
	case d.starvedSince.IsZero() || int32(m.Packets-d.starvedFrom) < 0:
		d.starvedSince, d.starvedFrom = now, m.Packets
	case m.Packets-d.starvedFrom >= 16 && now.Sub(d.starvedSince) > starvedAfter+2*m.RoundTrip:
		d.pieces, d.starvedSince = d.pieces+1, time.Time{}
	}
}

// join returns the block that a piece completes, or nil. Pieces come in order, so one that is lost loses its block.
func (d *direct) join(m *wire.Piece) *wire.Block {
	if m.Offset == 0 {
		d.piece, d.pieced = m.Block, d.pieced[:0]
	}
	if m.Stripe != d.piece.Stripe || m.Symbol != d.piece.Symbol || m.Offset != len(d.pieced) {
		return nil
	}
	d.pieced = append(d.pieced, m.Data...)
	if len(d.pieced) != m.Length {
		return nil
	}
	d.piece.Data = d.pieced
	return &d.piece
}
