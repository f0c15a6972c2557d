package receiver

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// firstSpeakers is how many receivers of any group speak without waiting, if all have the same need.
	// Each further turn lets turnGrowth times as many speak, unless the repair has come by then.
	firstSpeakers = 16
	turnGrowth    = 8
	// turnaround is what the sender takes from a report to its repair.
	turnaround = 15 * time.Millisecond
	// spacing is the share of the sender's time that one receiver takes when all of them must speak.
	spacing = 50 * time.Microsecond
	// maxScan bounds the stripes that are looked at for one poll.
	maxScan = 1024

	minSilence = 200 * time.Millisecond
	maxSilence = time.Second
)

// askTimer says when something that is missing may be asked for.
type askTimer struct {
	at    time.Time // zero until the need is noticed
	asked bool
}

// answered says that the sender has acted on the last request, so that what is still missing is a new need.
func (a *askTimer) answered() {
	if a.asked {
		*a = askTimer{}
	}
}

// feedback is the state behind a transfer's reports.
type feedback struct {
	poll     wire.Poll // the last, without its lists
	polled   bool
	pilot    bool
	heardAt  time.Time
	received uint32
	spilt    uint32 // received, and dropped for want of memory: no business of the network's rate
	meter    lossMeter

	reportedAt time.Time
	speakUpAt  time.Time // when silence is next broken; zero until worked out
	unheeded   int       // reports since the last poll
	askRuns    askTimer
	askDigests askTimer
	missing    blockmap.Set
}

func (t *Transfer) mute() bool {
	return t.r.config.Silent || t.ticket.OneWay
}

func (t *Transfer) takePoll(now, arrival time.Time, from netip.AddrPort, m *wire.Poll) {
	// After a silence the sender may have restarted, or be heard on another interface.
	stale := int32(m.Number-t.poll.Number) <= 0 || from != t.server
	// A server that was asked at one of its addresses may send from another.
	if (t.polled && stale || !t.pulled && from != t.server) && now.Sub(t.heardAt) < time.Second || m.Direct != t.direct.on {
		return
	}
	t.orphanedAt = time.Time{}
	t.noteStarvation(now, m)
	t.meter.update(m.Packets, t.received-t.spilt)
	t.server, t.poll, t.polled, t.heardAt = from, *m, true, now
	t.poll.Pilots, t.poll.Planned = nil, nil
	t.pilot, t.speakUpAt, t.unheeded = slices.Contains(m.Pilots, t.r.id.Tag()), time.Time{}, 0
	t.extent = max(t.extent, uint64(m.Extent))
	if t.window > 0 && slices.ContainsFunc(m.Planned, func(r blockmap.Range) bool { return r.First <= t.emitted && t.emitted < r.End }) {
		t.progressAt = now // the wheel is on its way to us
	}
	if m.Held || t.whole() && !t.ticket.Sealed {
		t.progressAt = now // the sender is there, and the wait is its doing
	}
	if t.mute() || t.state == discarding {
		return
	}

	gap := max(100*time.Millisecond, 2*m.RoundTrip)
	if m.RoundTrip == 0 || m.Held {
		gap = max(gap, time.Second)
	}
	rested := now.Sub(t.reportedAt) >= gap
	// A sender that knows its audience has invited only a few. They answer every poll until it has heard them,
	// which on a long path saves a round trip in finding the rate.
	eager := m.RoundTrip == 0 && m.Audience > 1 && !m.Held
	speak := t.pilot || t.direct.pieces > 0 && !t.direct.on || (rested || eager) && t.r.id.Tag() <= m.Invite
	speak = speak || t.ticket.Kind == wire.Stream && now.Sub(t.reportedAt) > heartbeat+time.Duration(m.Audience)*20*spacing
	report := t.newReport()
	report.Called = speak
	// Until the sender has heard anybody, it cannot tell a crowd to be quiet; so one report each must do.
	if report.Loss <= m.LossLimit && (rested || m.RoundTrip > 0) {
		speak = speak || t.listNeeds(now, m, nil)
		if speak {
			t.listNeeds(now, m, report)
		}
	}
	if speak {
		report.Prompt, report.Delay, report.Arrival = true, now.Sub(arrival), uint32(arrival.UnixMicro())
		t.sendReport(now, report)
	}
}

func (t *Transfer) newReport() *wire.Report {
	r := &t.r.report
	*r = wire.Report{
		Ticket: t.ticket.Number, Receiver: t.r.id, Polled: t.polled, Poll: t.poll.Number, Packets: t.received,
		Room: uint32(min(t.r.config.SocketRoom, t.r.pool.offer(t.r.running == 0))), Held: uint32(t.Progress() / int64(t.layout.ChunkSize())),
		HostDrops: t.r.HostDrops, Loss: wire.FractionOf(t.meter.recent()),
		Runs: r.Runs[:0], Wants: r.Wants[:0], Surveying: t.surveying,
	}
	if t.ticket.Kind == wire.Stream {
		r.Floor = t.floor()
	}
	return r
}

func (t *Transfer) sendReport(now time.Time, report *wire.Report) {
	t.askDirect(report)
	t.reportedAt = now
	// A concentrator that answers may still not be getting our requests to this sender.
	t.r.send(report, t.r.route(now, t.server, !report.Direct.Wanted && !report.Surveying && t.ticket.Kind != wire.Stream && now.Sub(t.progressAt) < 2*maxSilence+2*t.poll.RoundTrip))
}

// backOff is a random wait that grows with the group, so that a few speak first and the repair silences the rest.
func (t *Transfer) backOff() time.Duration {
	if t.poll.Audience <= firstSpeakers {
		return 0
	}
	rank := t.r.config.Random.Float64() * float64(t.poll.Audience) / firstSpeakers
	turns := math.Log(max(rank, 1)) / math.Log(turnGrowth)
	return time.Duration(turns * float64(t.poll.RoundTrip+turnaround))
}

// due starts the timer of a need that is new, and says whether the need belongs in the report.
// Without a report, it says whether the need calls for one.
func (t *Transfer) due(now time.Time, timer *askTimer, report *wire.Report, retry time.Duration) bool {
	if timer.at.IsZero() {
		timer.at = now.Add(t.backOff())
	}
	due := !now.Before(timer.at)
	if report == nil || !due && timer.asked {
		return due
	}
	*timer = askTimer{now.Add(retry + t.backOff()), true}
	return true
}

// listNeeds adds to the report what is missing and not on its way. With no report, it only says whether any is due.
func (t *Transfer) listNeeds(now time.Time, poll *wire.Poll, report *wire.Report) (due bool) {
	if t.state != receiving || !t.opened {
		return false
	}
	// The sender takes off what is in flight, so asking twice in a round trip costs nothing, and covers a lost report.
	retry := poll.RoundTrip/2 + 2*turnaround
	if digests := t.wantedDigests(now); digests.Len() > 0 && t.due(now, &t.askDigests, report, retry) {
		due = true
		if report != nil {
			report.Digests = digests
		}
	}
	if prints := t.unprinted.Ranges(); len(prints) > 0 && t.due(now, &t.askPrints, report, retry) {
		due = true
		if report != nil {
			report.Prints = prints[:min(len(prints), wire.MaxRuns/2)]
		}
	}
	runsRetry := retry
	if poll.Crowded {
		runsRetry += time.Second
	}
	if runs := t.unplanned(poll); len(runs) == 0 {
		t.askRuns = askTimer{}
	} else if t.due(now, &t.askRuns, report, runsRetry) {
		due = true
		if report != nil {
			report.Runs = append(report.Runs, runs[:min(len(runs), wire.MaxRuns)]...)
		}
	}
	return t.listWants(now, poll.Current, report, retry) || due
}

// unplanned returns the first stripes that are missing whole and that the sender does not already mean to send.
func (t *Transfer) unplanned(poll *wire.Poll) []blockmap.Range {
	t.missing.Clear()
	for gap := range t.begun.Gaps(t.askable()) {
		t.missing.Add(gap)
		if len(t.missing.Ranges()) == maxScan {
			break
		}
	}
	for _, others := range [...][]blockmap.Range{poll.Planned, t.unsurveyed.Ranges(), t.inHand.Ranges(), t.unprinted.Ranges()} {
		for _, run := range others {
			t.missing.Remove(run)
		}
	}
	t.missing.Remove(blockmap.One(uint64(poll.Current)))
	return t.missing.Ranges()
}

func (t *Transfer) listWants(now time.Time, current uint32, report *wire.Report, retry time.Duration) (due bool) {
	room, scan := wire.MaxListBytes, maxScan
	if report != nil {
		room -= (len(report.Runs) + len(report.Prints)) * wire.RunBytes
	}
	for _, run := range t.partial.Ranges() {
		for number := uint32(run.First); number < uint32(run.End); number++ {
			scan--
			if scan < 0 || room < wire.MaxWantBytes {
				return due
			}
			s := t.stripes[number]
			if number == current || !t.due(now, &s.ask, report, retry) {
				continue
			}
			due = true
			if report != nil {
				want := s.want()
				report.Wants, room = append(report.Wants, want), room-want.Bytes()
			}
		}
	}
	return due
}

// breakSilence reports unasked where polls have stopped or never came, and returns when it will next do so.
func (t *Transfer) breakSilence(now time.Time) time.Time {
	if t.mute() {
		return now.Add(loop.Never)
	}
	if t.speakUpAt.IsZero() {
		t.speakUpAt = t.heardAt.Add(t.patience())
	}
	if !now.Before(t.speakUpAt) {
		t.speakUp(now)
	}
	// A poll may shorten the wait at any moment, and polls do not wake the timer.
	return loop.Earlier(t.speakUpAt, now.Add(minSilence))
}

func (t *Transfer) patience() time.Duration {
	wait := max(minSilence, 4*t.poll.Interval, 2*t.poll.RoundTrip)
	wait = max(wait, min(wait<<min(max(t.unheeded-3*deafAfter, 0), 8), maxSilence))
	return wait + t.r.within(time.Duration(t.poll.Audience)*spacing)
}

func (t *Transfer) speakUp(now time.Time) {
	report := t.newReport()
	t.askRuns = askTimer{}
	t.listNeeds(now, &wire.Poll{RoundTrip: t.poll.RoundTrip, Current: wire.NoStripe}, report)
	t.sendReport(now, report)
	t.speakUpAt = now.Add(t.patience())
	t.unheeded++
}
