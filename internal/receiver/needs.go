package receiver

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// firstReporters is how many receivers of any group report without waiting, if all have the same need.
	// Each further turn lets turnGrowth times as many report, unless the repair has come by then.
	firstReporters = 16
	turnGrowth     = 8
	// turnaround is what the sender takes from a report to its repair.
	turnaround = 15 * time.Millisecond
	// maxScan bounds the stripes that are looked at for one poll.
	maxScan = 1024
)

// needs lists what is missing and not on its way: hashes, prints, whole stripes, and symbols of unfinished ones.
// Each need has a timer, so that a crowd does not ask for the same thing at once.
type needs struct {
	ticket    *wire.Ticket
	chunks    *chunks
	pipe      *pipeWindow
	scan      *scanQueue
	assembler *assembler
	bands     *bandSet
	random    *rand.Rand

	enabled    bool      // the sink is open, and takes blocks
	digestsAt  time.Time // when hashes last came
	askDigests askTimer
	askPrints  askTimer
	askRuns    askTimer
	missing    blockmap.Set // reused
}

func (n *needs) enable(on bool) {
	n.enabled = on
}

func (n *needs) noteDigests(now time.Time) {
	n.digestsAt = now
}

// anyDue reports whether any need calls for a report of its own.
func (n *needs) anyDue(now time.Time, poll *wire.Poll) bool {
	return n.list(now, poll, nil)
}

// addTo puts into a report the needs that are due, and those that have not been asked for yet.
func (n *needs) addTo(report *wire.Report, now time.Time, poll *wire.Poll) {
	n.list(now, poll, report)
}

// addAllTo is addTo where polls have stopped, so that nothing is taken to be on its way.
func (n *needs) addAllTo(report *wire.Report, now time.Time, last *wire.Poll) {
	n.askRuns = askTimer{}
	n.addTo(report, now, &wire.Poll{RoundTrip: last.RoundTrip, Audience: last.Audience, Current: wire.NoStripe})
}

// takeBackRuns takes the runs out of a report, and leaves them to be asked for in the next.
func (n *needs) takeBackRuns(report *wire.Report) {
	report.Runs, n.askRuns = report.Runs[:0], askTimer{}
}

// list goes through the needs, and reports whether any is due. The report may be nil.
func (n *needs) list(now time.Time, poll *wire.Poll, report *wire.Report) (due bool) {
	if !n.enabled {
		return false
	}
	look := needsScan{now: now, poll: poll, random: n.random, asking: report != nil}
	// The sender takes off what is in flight, so asking twice in a round trip costs nothing, and covers a lost report.
	retry := poll.RoundTrip/2 + 2*turnaround
	if poll.Spacing > 0 {
		retry *= 2 // but on a thin way back, it takes another's place
	}
	if digests := n.digests(now); digests.Len() > 0 && n.askDigests.due(&look, retry) {
		due = true
		if report != nil {
			report.Digests = digests
		}
	}
	if prints := n.scan.needPrints.Ranges(); len(prints) > 0 && n.askPrints.due(&look, retry) {
		due = true
		if report != nil {
			report.Prints = prints[:min(len(prints), wire.MaxRuns/2)]
		}
	}
	runsRetry := retry
	if poll.Crowded {
		runsRetry += time.Second
	}
	if runs := n.unplanned(poll); len(runs) == 0 {
		n.askRuns = askTimer{}
	} else if n.askRuns.due(&look, runsRetry) {
		due = true
		if report != nil {
			report.Runs = append(report.Runs, runs[:min(len(runs), wire.MaxRuns)]...)
		}
	}
	return n.listWants(&look, report, retry) || due
}

// digests returns the first hashes that something here waits for.
func (n *needs) digests(now time.Time) blockmap.Range {
	var within blockmap.Range
	all := n.ticket.Layout.All()
	if run, ok := n.scan.unscanned.Next(0); ok {
		within = blockmap.Range{First: run.First, End: min(run.First+scanAhead, all.End)}
	} else if n.chunks.rootMismatch {
		within = all
	} else if run, ok := n.chunks.held.Next(0); ok && run.First == 0 && n.verifiesInOrder() {
		within = run
		// Hashes follow the data by up to a packetful, unasked.
		closeBehind := run.End-uint64(n.chunks.floor()) <= 2*wire.MaxDigests && now.Sub(n.digestsAt) < heartbeat
		if closeBehind && run.End < n.pipe.askable().End {
			return blockmap.Range{}
		}
	}
	for gap := range n.chunks.known.Gaps(within) {
		return gap
	}
	return blockmap.Range{}
}

// verifiesInOrder reports whether chunks must be verified as they come, since one end cannot keep them for the root.
func (n *needs) verifiesInOrder() bool {
	return n.pipe.ordered() || n.ticket.Kind == wire.Stream
}

// unplanned returns the first stripes that are missing whole and that the sender does not already mean to send.
func (n *needs) unplanned(poll *wire.Poll) []blockmap.Range {
	n.missing.Clear()
	for gap := range n.chunks.begun.Gaps(n.pipe.askable()) {
		n.missing.Add(gap)
		if len(n.missing.Ranges()) == maxScan {
			break
		}
	}
	coming := [...][]blockmap.Range{
		poll.Planned, poll.Open, n.scan.unscanned.Ranges(), n.scan.comparing.Ranges(), n.scan.needPrints.Ranges(),
	}
	for _, runs := range coming {
		for _, run := range runs {
			n.missing.Remove(run)
		}
	}
	n.missing.Remove(only(poll.Current))
	return n.missing.Ranges()
}

// listWants is the part of list for unfinished stripes and layers. They get the room that is left in the report.
func (n *needs) listWants(look *needsScan, report *wire.Report, retry time.Duration) (due bool) {
	room, scan := wire.MaxListBytes, maxScan
	if report != nil {
		room -= (len(report.Runs) + len(report.Prints)) * wire.RunBytes
	}
	add := func(want wire.Want) {
		report.Wants, room = append(report.Wants, want), room-want.Bytes()
	}
	// Without polls, nothing says that the sender still has its bands.
	inBands := len(look.poll.Bands) > 0
	for _, run := range n.chunks.partial.Ranges() {
		for number := uint32(run.First); number < uint32(run.End) && scan > 0 && room >= wire.MaxWantBytes; number++ {
			scan--
			s := n.assembler.stripes[number]
			if look.beingSent(number) || inBands && n.bands.repairs(number) || !s.ask.due(look, retry) {
				continue
			}
			due = true
			if report != nil {
				add(s.want())
			}
		}
	}
	for _, band := range n.bands.bands {
		for level := 0; inBands && level < len(band.layers) && room >= wire.MaxWantBytes; level++ {
			l, number := &band.layers[level], band.Layer(level)
			if l.need == 0 || look.beingSent(number) || !l.ask.due(look, retry) {
				continue
			}
			due = true
			if report != nil {
				add(wire.Want{Stripe: number, Need: l.need, Blocks: blockmap.Span(0, l.need)})
			}
		}
	}
	return due
}

// needsScan is one look through the needs.
type needsScan struct {
	now    time.Time
	poll   *wire.Poll
	random *rand.Rand
	asking bool // a report is being filled
}

// beingSent reports whether the sender is in the middle of a stripe.
func (p *needsScan) beingSent(stripe uint32) bool {
	for _, run := range p.poll.Open {
		if run.First <= uint64(stripe) && uint64(stripe) < run.End {
			return true
		}
	}
	return stripe == p.poll.Current
}

// backOff is a random wait that grows with the group, so that a few report first and the repair silences the rest.
func (p *needsScan) backOff() time.Duration {
	if p.poll.Audience <= firstReporters {
		return 0
	}
	rank := p.random.Float64() * float64(p.poll.Audience) / firstReporters
	turns := math.Log(max(rank, 1)) / math.Log(turnGrowth)
	return time.Duration(turns * float64(p.poll.RoundTrip+turnaround))
}

// askTimer says when something that is missing may be asked for.
type askTimer struct {
	at    time.Time // zero until the need is noticed
	asked bool
}

// due starts the timer of a need that is new, and says whether the need calls for a report.
// If one is being filled anyway, it says whether the need belongs in it, and then sets the time to ask again.
func (a *askTimer) due(look *needsScan, retry time.Duration) bool {
	if a.at.IsZero() {
		a.at = look.now.Add(look.backOff())
	}
	due := !look.now.Before(a.at)
	if !look.asking || !due && a.asked {
		return due
	}
	*a = askTimer{at: look.now.Add(retry + look.backOff()), asked: true}
	return true
}

// answered says that the sender has acted on the last request, so that what is still missing is a new need.
func (a *askTimer) answered() {
	if a.asked {
		*a = askTimer{}
	}
}
