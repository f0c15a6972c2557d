package server

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// This file has what the engine does for pushes alone: starting them, their named recipients, and the carousel.

// carouselRetry is how often a carousel file that is empty, missing or being rewritten is looked at.
const carouselRetry = 500 * time.Millisecond

// push is what a pushed job has besides.
type push struct {
	options PushOptions
	done    func(Result, error)
	// reopen returns the file's present version, for a carousel.
	reopen func() (*ticket.File, error)
	// durable says that a later process will take the push up, if this one stops.
	durable bool
	queueID int64
	// issued puts the push in order among others of its name. It is now, unless an earlier process took the push on.
	issued time.Time
	// earlier is set where an earlier process began the push.
	earlier *progress

	job    *job
	warnAt time.Time
	warned bool

	named     map[wire.Addressee]int // each recipient's place in options.To
	confirmed map[int]bool
	machines  map[machineKey]bool // that have confirmed, up to as many as are named

	version wire.Serial // that the file was opened with
	turns   int
	turnAt  time.Time // when the last turn began, or when to try again
}

// progress is what the database holds of a push that was begun.
type progress struct {
	receipts []nakagg.Receipt
}

func (e *engine) push(now time.Time, file *ticket.File, p *push) {
	t, options := file.Ticket(), p.options
	t.OneWay, t.Carousel, t.Meta, t.Recipients = options.OneWay, options.Carousel, options.Meta, options.To
	unseenChange := t.Serial == p.version
	p.version, p.issued = t.Serial, cmp.Or(p.issued, now)
	if unseenChange {
		// Listeners pass over a serial that they have finished.
		sum := sha256.Sum256(fmt.Append(t.Serial[:], now.UnixNano()))
		t.Serial, t.Number = wire.Serial(sum[:]), binary.BigEndian.Uint32(sum[:])
	}
	for e.byTicket[t.Number] != nil {
		t.Number++
	}
	if !e.formats[0].codec.Traits().Basic {
		t.Issued, t.CheckIn = p.issued.Truncate(time.Microsecond), !options.OneWay
	}
	j := e.add(now, e.formats[0], file)
	e.window.Transfers[len(e.window.Transfers)-1].Job = p.queueID
	j.push, p.job, p.turnAt = p, j, now
	p.turns++
	e.linkPushes()
	p.named, p.confirmed, p.machines = map[wire.Addressee]int{}, map[int]bool{}, map[machineKey]bool{}
	for i, name := range options.To {
		p.named[wire.AddresseeOf(name)] = i
	}
	sending := broadcast.Options{
		Passes: max(options.Repeat, 1), Parity: options.Parity, Priority: options.Priority,
		Audience: options.Expect, HoldTill: now.Add(options.Gather),
	}
	if options.Carousel || p.earlier != nil && !options.OneWay {
		sending.Passes = 1
	}
	if p.earlier != nil && !options.OneWay {
		sending.Resume, sending.HoldTill = true, now
	}
	for _, l := range j.format.lanes {
		j.addRoute(now, l, sending)
	}
	if p.earlier != nil {
		for _, receipt := range p.earlier.receipts {
			j.conclude(now, receipt)
		}
		p.earlier = nil
	}
}

// linkPushes has each push's ticket name the open one before it. Equal priorities go in order, and carousels in none.
func (e *engine) linkPushes() {
	last := map[int]uint32{}
	for _, j := range e.jobs {
		if j.push != nil && !j.push.options.Carousel {
			t, priority := j.file.Ticket(), j.push.options.Priority
			t.Follows, last[priority] = last[priority], t.Number
		}
	}
}

func (e *engine) agePushes(now time.Time) {
	for _, j := range e.jobs {
		if j.push != nil {
			j.file.Ticket().Age = now.Sub(j.push.issued)
		}
	}
}

// names returns the places in options.To at which a receiver is named.
func (p *push) names(receiver *peer) (places []int) {
	if len(p.named) == 0 {
		return nil
	}
	for _, addressee := range wire.Addressees(receiver.host, receiver.address.String()) {
		if place, ok := p.named[addressee]; ok {
			places = append(places, place)
		}
	}
	return places
}

func (p *push) confirm(receiver *peer) {
	if len(p.machines) < len(p.named) {
		p.machines[receiver.machine()] = true
	}
	for _, place := range p.names(receiver) {
		p.confirmed[place] = true
	}
}

// satisfied reports whether the receivers that the push counts or names have confirmed. Others may have begun.
func (j *job) satisfied() bool {
	p := j.push
	if p.options.Expect > 0 {
		// Two destinations on one machine do not stand in for another that is named.
		return j.counts[Delivered] >= p.options.Expect && len(p.machines) >= min(p.options.Expect, len(p.named))
	}
	return len(p.named) > 0 && len(p.confirmed) == len(p.named) && !p.options.Carousel
}

// absent lists the named recipients that were never heard. A machine may have been named otherwise than it answers:
// by another of its addresses or, on CFTP, by its name. So all count as heard if there are such machines enough.
func (j *job) absent() (receipts []Receipt) {
	heard := map[int]bool{}
	unmatched := map[machineKey]bool{}
	for _, receiver := range j.peers {
		places := j.push.names(receiver)
		for _, place := range places {
			heard[place] = true
		}
		if len(places) == 0 && receiver.outcome == Delivered {
			unmatched[receiver.machine()] = true
		}
	}
	if j.push.options.OneWay || len(heard)+len(unmatched) >= len(j.push.named) {
		return nil
	}
	t := j.file.Ticket()
	for place, name := range j.push.options.To {
		if !heard[place] && j.push.named[wire.AddresseeOf(name)] == place {
			receipts = append(receipts, Receipt{Ticket: t.Number, Name: t.Name, Host: name, Outcome: Absent, Detail: absenceOf(name),
				receiver: uint64(wire.AddresseeOf(name))})
		}
	}
	return receipts
}

func absenceOf(name string) string {
	if _, notAnAddress := netip.ParseAddr(name); notAnAddress != nil && strings.Contains(name, ".") {
		return "never confirmed; if its host name has no domain, name it without one"
	}
	return "never confirmed"
}

// turning reports whether the push is a carousel with turns still to make.
func (p *push) turning() bool {
	return p.options.Carousel && (p.options.Repeat == 0 || p.turns < p.options.Repeat)
}

// turnCarousel gives the next turn to the carousel file that has waited longest, once no push is making a pass.
// It returns when to call again.
func (e *engine) turnCarousel(now time.Time) time.Time {
	var next *job
	for _, j := range e.jobs {
		if j.push != nil && j.push.turning() && (next == nil || j.push.turnAt.Before(next.push.turnAt)) {
			next = j
		}
	}
	if next == nil || slices.ContainsFunc(e.jobs, (*job).passing) {
		return now.Add(loop.Never)
	}
	p := next.push
	if now.Before(p.turnAt) {
		return p.turnAt
	}
	file, err := p.reopen()
	switch {
	case err != nil:
		p.turnAt = now.Add(carouselRetry)
		if e.complaints.Allow(now, next.file.Ticket().Name) {
			e.logger.Warn("a carousel file misses its turn", "error", err)
		}
		return now
	case file.Ticket().Serial != p.version || next.failure() != nil || next.touched(file):
		e.withdraw(next, wire.SourceChanged, "")
		e.remove(next)
		p.issued = now
		e.push(now, file, p)
		p.job.began = next.began
	default:
		file.Close()
		p.turns, p.turnAt = p.turns+1, now
		for _, r := range next.routes {
			r.transfer.Again(now)
		}
	}
	if p.job.file.Ticket().Layout.Size == 0 {
		p.turnAt = now.Add(carouselRetry)
	}
	return now
}

func (j *job) touched(later *ticket.File) bool {
	touched, _ := j.file.Compare(later)
	return touched
}

// failure is why the file cannot be sent any further, or nil.
func (j *job) failure() error {
	for _, r := range j.routes {
		if err := r.transfer.Err(); err != nil {
			return err
		}
	}
	return j.unconfirmed
}
