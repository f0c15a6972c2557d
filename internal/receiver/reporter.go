package receiver

import (
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// spacing is the share of the sender's time that one receiver takes when all of them must report.
	spacing = 50 * time.Microsecond
	// heartbeat is how often a stream's sender is told how much it may forget.
	heartbeat = 250 * time.Millisecond
	// Without polls, reports go out from minSilence to maxSilence apart.
	minSilence = 200 * time.Millisecond
	maxSilence = time.Second
	// maxPollsMissed tells polls that go on from another address from those of another lane.
	maxPollsMissed = 256
)

// reporter decides when to send a report, or PARREQ, on a wire that has polls. needs says what it asks for.
type reporter struct {
	local   *endpoint
	ticket  *wire.Ticket
	contact *contact
	chunks  *chunks
	scan    *scanQueue
	mute    bool // this receiver is silent, or the sender hears nothing

	needs   needs
	unicast unicastFallback
	hails   hails
	meter   lossMeter

	poll     wire.Poll // the last, without its lists
	polled   bool
	pilot    bool
	received uint32
	dropped  uint32 // of those, for want of memory; they must not count as the network's loss

	report     wire.Report // reused
	reportedAt time.Time
	askedAt    time.Time // of the last report but a pilot's bare answer
	turn       float64   // the random part of a thin way back's spread that must pass after that
	unaskedAt  time.Time // when to report if no poll comes; zero until worked out
	unanswered int       // reports since the last poll
}

// assumeRoundTrip gives the round trip to use until the first poll.
func (p *reporter) assumeRoundTrip(roundTrip time.Duration) {
	p.poll.RoundTrip = roundTrip
}

// noteBlock counts a block of that length from the server.
func (p *reporter) noteBlock(length int) {
	p.received++
	layout := &p.ticket.Layout
	if !p.unicast.sawFullBlock && (length == layout.BlockSize || length == layout.SymbolLen(0, 0)) {
		p.unicast.noteFullBlock()
	}
}

func (p *reporter) noteDropped() {
	p.dropped++
}

// recentLoss is the loss that the sender is told.
func (p *reporter) recentLoss() wire.Fraction {
	return wire.FractionOf(p.meter.recent())
}

// accepts reports whether a poll is the next from this transfer's sender.
func (p *reporter) accepts(now time.Time, from netip.AddrPort, m *wire.Poll, pulled bool) bool {
	if m.Direct != p.unicast.on {
		return false
	}
	// After a silence the sender may have restarted, or be heard on another interface.
	if now.Sub(p.contact.polledAt) >= time.Second {
		return true
	}
	if p.polled {
		ahead := int32(m.Number - p.poll.Number)
		// A server may go on from the address at which it answered us.
		return ahead > 0 && (from == p.contact.server || pulled && from == p.contact.origin && ahead <= maxPollsMissed)
	}
	// A server that was asked at one of its addresses may send from another.
	return from == p.contact.server || pulled
}

func (p *reporter) notePoll(now time.Time, m *wire.Poll) {
	if !p.mute {
		p.unicast.notePoll(now, m)
	}
	p.meter.update(m.Symbols(), p.received-p.dropped)
	p.poll, p.polled = *m, true
	p.poll.Pilots, p.poll.Planned, p.poll.Open, p.poll.Bands = nil, nil, nil, nil
	p.pilot = slices.Contains(m.Pilots, p.local.id.Tag())
	p.unaskedAt, p.unanswered = time.Time{}, 0
}

// answer reports on a poll if this receiver is called on, or has a need that is due.
func (p *reporter) answer(now, arrival time.Time, m *wire.Poll) {
	if p.mute {
		return
	}
	gap := max(100*time.Millisecond, 2*m.RoundTrip)
	if m.RoundTrip == 0 || m.Held {
		gap = max(gap, time.Second)
	}
	inTurn := now.Sub(p.askedAt) >= p.turnGap(m)
	gapOver := inTurn && now.Sub(p.reportedAt) >= gap
	report := p.newReport()
	report.Called = p.calledOn(now, m, gapOver)
	wanted := report.Called
	// Until the sender has heard anybody, it cannot tell a crowd to be quiet; so one report each must do.
	if report.Loss <= m.LossLimit && (gapOver || m.RoundTrip > 0) {
		wanted = wanted || p.needs.anyDue(now, m) && inTurn
		if wanted && inTurn {
			p.needs.addTo(report, now, m)
		}
	}
	if wanted {
		report.Prompt, report.Delay, report.Arrival = true, now.Sub(arrival), uint32(arrival.UnixMicro())
		p.send(now, report)
	}
	hailer, canHail := p.local.config.Host.(Hailer)
	if canHail && report.Called && !m.Direct && !p.local.config.Relay.IsValid() && p.hails.due(now, m) {
		hailer.Hail(report, p.contact.server)
	}
}

// turnGap is how long after its last request a thin way back lets this receiver make the next.
func (p *reporter) turnGap(m *wire.Poll) time.Duration {
	if m.Spacing == 0 {
		return 0
	}
	if p.turn == 0 {
		p.turn = p.local.config.Random.Float64()
	}
	return time.Duration(p.turn * float64(wire.RequestSpread(m.Audience, m.Spacing)))
}

// calledOn reports whether a poll must be answered even if nothing is missing.
func (p *reporter) calledOn(now time.Time, m *wire.Poll, gapOver bool) bool {
	// A sender that knows its audience has invited only a few. They answer every poll until it has heard them,
	// which on a long path saves a round trip in finding the rate.
	eager := awaitsFirstAnswer(m)
	invited := (gapOver || eager) && p.local.id.Tag() <= m.Invite
	heartbeatGap := heartbeat + time.Duration(m.Audience)*20*spacing
	heartbeatDue := p.ticket.Kind == wire.Stream && now.Sub(p.reportedAt) > heartbeatGap
	return p.pilot || invited || heartbeatDue || p.unicast.awaitsPieces()
}

// newReport returns a report that asks for nothing yet. It holds until the next call.
func (p *reporter) newReport() *wire.Report {
	p.report = wire.Report{
		Ticket:    p.ticket.Number,
		Receiver:  p.local.id,
		Polled:    p.polled,
		Poll:      p.poll.Number,
		Packets:   p.received,
		Room:      uint32(p.local.room()),
		Held:      uint32(p.chunks.progress() / int64(p.ticket.Layout.ChunkSize())),
		HostDrops: p.local.hostDrops,
		Loss:      p.recentLoss(),
		Surveying: p.scan.active,
		Steerable: true,
		Layered:   true,
		Runs:      p.report.Runs[:0],
		Wants:     p.report.Wants[:0],
	}
	if p.ticket.Kind == wire.Stream {
		p.report.Floor = p.chunks.floor()
	}
	return &p.report
}

func (p *reporter) send(now time.Time, report *wire.Report) {
	if !p.unicast.on && p.contact.blockAt.After(p.reportedAt) {
		p.unanswered = 0 // multicast arrives, and the polls were merely lost
		p.unicast.noteGroup()
	}
	if p.unicast.switchOn(p.unanswered) {
		p.polled, report.Polled, report.Prompt = false, false, false
		p.local.config.Host.Warn(errUnicast{p.ticket.Name, p.unicast.reason()})
	}
	report.Direct = p.unicast.request(p.unanswered)
	p.reportedAt = now
	if !p.pilot || len(report.Runs)+len(report.Wants) > 0 {
		p.askedAt, p.turn = now, 0
	}

	senderOnly := report.Direct.Wanted || report.Surveying || p.ticket.Kind == wire.Stream
	// A concentrator that answers may still not be getting our requests to this sender.
	stalled := now.Sub(p.contact.progressAt) >= 2*maxSilence+2*p.poll.RoundTrip
	p.local.sendFeedback(now, report, p.contact.server, !senderOnly && !stalled)
}

// tick reports unasked where polls have stopped or never came, and returns when to call it again.
func (p *reporter) tick(now time.Time) time.Time {
	if p.mute {
		return now.Add(loop.Never)
	}
	if p.unaskedAt.IsZero() {
		p.unaskedAt = p.contact.polledAt.Add(p.pollTimeout())
	}
	if !now.Before(p.unaskedAt) {
		p.reportUnasked(now)
	}
	// A poll may shorten the wait at any moment, and polls do not wake the timer.
	return loop.Earlier(p.unaskedAt, now.Add(minSilence))
}

// pollTimeout is how long to wait for a poll. It grows once there has been time to fall back on unicast.
func (p *reporter) pollTimeout() time.Duration {
	wait := max(minSilence, 4*p.poll.Interval, 2*p.poll.RoundTrip)
	doublings := min(max(p.unanswered-3*deafAfter, 0), 8)
	wait = max(wait, min(wait<<doublings, maxSilence))
	return wait + p.local.within(time.Duration(p.poll.Audience)*spacing)
}

func (p *reporter) reportUnasked(now time.Time) {
	report := p.newReport()
	p.needs.addAllTo(report, now, &p.poll)
	p.sendUnasked(now, report)
}

// reportScan tells the sender of a push that there is an older version here. A folder's head is on its way by then,
// and a request that answers no poll would have it sent again for each receiver. So runs wait for a poll.
func (p *reporter) reportScan(now time.Time) {
	report := p.newReport()
	p.needs.addAllTo(report, now, &p.poll)
	p.needs.takeBackRuns(report)
	p.sendUnasked(now, report)
}

func (p *reporter) sendUnasked(now time.Time, report *wire.Report) {
	p.send(now, report)
	p.unaskedAt = now.Add(p.pollTimeout())
	p.unanswered++
}

// startOver is for a server that has given the ticket anew, and numbers its polls afresh.
func (p *reporter) startOver(now time.Time) {
	p.polled = false
	p.reportUnasked(now)
}

func (p *reporter) takeCookie(now time.Time, m *wire.Cookie) {
	p.unicast.noteAnswer(now)
	if p.unicast.takeCookie(m.Value, p.unanswered) {
		p.unaskedAt = loop.Earlier(p.unaskedAt, now.Add(p.pollTimeout()))
	}
	if !p.unicast.on && p.unicast.deaf(0) {
		p.unaskedAt = now
	}
}
