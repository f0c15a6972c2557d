package receiver

import (
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// deafAfter reports without a poll, the receiver asks for a cookie. Getting one shows that the sender is there;
	// if deafAfter more go by with no poll, the fault lies with multicast.
	deafAfter = 2
	// Where multicast has been arriving, a silence is far more likely an outage or a busy machine. It is believed only
	// once lostCookies have come through it, over at least lostAfter.
	lostCookies = 4
	lostAfter   = time.Second
	// starvedAfter is how long polls may arrive, and tell of starvedPackets or more, with no full block arriving.
	starvedAfter   = 500 * time.Millisecond
	starvedPackets = 16
)

const slowMulticast = "multicast is much slower on this network, as on Wi-Fi"

// pieceSizes are tried in turn: the first fits a tunnel or IPv6's least MTU, the second any IPv4 path.
var pieceSizes = [...]int{1100, 480}

// unicastFallback asks for unicast where the group's packets do not arrive, or are too large to.
// Its methods are told how many reports have gone unanswered since the last poll.
type unicastFallback struct {
	cookie   uint64
	cookieAt int // how many reports were unanswered when it came
	on       bool
	pieces   int // how many of pieceSizes have been called for

	steered bool // it is on because the sender found it faster
	train   trainTimer

	heardGroup              bool // multicast has arrived at some time
	cookies                 int  // that have come since it last did
	firstCookie, lastCookie time.Time

	sawFullBlock bool // one as long as any has arrived
	starvedSince time.Time
	starvedFrom  uint32 // the sender's count of packets then
}

// reason says why the file is coming by unicast, or is empty if it is not.
func (u *unicastFallback) reason() string {
	switch {
	case !u.on:
		return ""
	case u.pieces > 0:
		return "the sender's packets are too large for the path"
	case u.steered:
		return slowMulticast
	}
	return "multicast does not reach this machine"
}

// awaitsPieces reports whether blocks have proved too large, and the sender has yet to act on that.
func (u *unicastFallback) awaitsPieces() bool {
	return u.pieces > 0 && !u.on
}

// switchOn reports whether unicast begins with this report.
func (u *unicastFallback) switchOn(unanswered int) bool {
	if u.on || u.cookie == 0 {
		return false
	}
	u.on = u.pieces > 0 || u.deaf(unanswered)
	return u.on
}

// deaf reports whether the sender's answers arrive while its multicast does not. In an outage neither does.
func (u *unicastFallback) deaf(unanswered int) bool {
	if u.heardGroup {
		return u.cookies >= lostCookies && u.lastCookie.Sub(u.firstCookie) >= lostAfter
	}
	return unanswered >= u.cookieAt+deafAfter
}

// noteGroup takes a sign that multicast arrives.
func (u *unicastFallback) noteGroup() {
	u.heardGroup, u.cookies = true, 0
}

// noteAnswer counts a cookie, new or not, as a sign that unicast arrives.
func (u *unicastFallback) noteAnswer(now time.Time) {
	if u.cookies == 0 {
		u.firstCookie = now
	}
	u.cookies, u.lastCookie = u.cookies+1, now
}

// request is what a report says of unicast: nothing, a request for a cookie, or the cookie.
func (u *unicastFallback) request(unanswered int) (d wire.Direct) {
	d.Wanted = u.on || u.pieces > 0 || unanswered >= deafAfter
	if u.on {
		d.Cookie = u.cookie
	}
	if u.pieces > 0 {
		d.MaxPiece = pieceSizes[u.pieces-1]
	}
	return d
}

// takeCookie reports whether the cookie is new.
func (u *unicastFallback) takeCookie(cookie uint64, unanswered int) bool {
	if u.cookie == cookie {
		return false
	}
	u.cookie, u.cookieAt = cookie, unanswered
	return true
}

func (u *unicastFallback) noteFullBlock() {
	u.sawFullBlock = true
}

// notePoll watches for polls that get through while no full block ever does, and then calls for smaller pieces.
func (u *unicastFallback) notePoll(now time.Time, m *wire.Poll) {
	if !m.Direct {
		u.noteGroup()
	}
	switch {
	case u.sawFullBlock || u.pieces == len(pieceSizes):
	case u.starvedSince.IsZero() || int32(m.Packets-u.starvedFrom) < 0:
		u.starvedSince, u.starvedFrom = now, m.Packets
	case m.Packets-u.starvedFrom >= starvedPackets && now.Sub(u.starvedSince) > starvedAfter+2*m.RoundTrip:
		u.pieces, u.starvedSince = u.pieces+1, time.Time{}
	}
}

type errUnicast struct{ name, why string }

func (e errUnicast) Error() string {
	text := e.name + " is coming by unicast, because " + e.why
	if e.why == slowMulticast {
		return text // nothing is at fault
	}
	return text + "; 'cfdpcln doctor' can say more"
}

// pieceJoiner puts together a block that came in pieces.
type pieceJoiner struct {
	block wire.Block
	data  []byte
}

// join returns the block that a piece completes, or nil. Pieces come in order, so one that is lost loses its block.
func (j *pieceJoiner) join(m *wire.Piece) *wire.Block {
	if m.Offset == 0 {
		j.block, j.data = m.Block, j.data[:0]
	}
	if m.Stripe != j.block.Stripe || m.Symbol != j.block.Symbol || m.Offset != len(j.data) {
		return nil
	}
	j.data = append(j.data, m.Data...)
	if len(j.data) != m.Length {
		return nil
	}
	j.block.Data = j.data
	return &j.block
}
