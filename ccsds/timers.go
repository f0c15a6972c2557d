package ccsds

import (
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
)

// timer repeats until it is stopped. The zero value is stopped.
type timer struct {
	at       time.Time
	period   time.Duration
	expiries int // in a row
}

func (t *timer) start(now time.Time, period time.Duration) {
	t.at, t.period = now.Add(period), period
}

func (t *timer) stop() { *t = timer{} }

func (t *timer) running() bool { return !t.at.IsZero() }

// restart resets the count of expiries, and begins the period again if the timer is running.
func (t *timer) restart(now time.Time) {
	t.expiries = 0
	if t.running() {
		t.start(now, t.period)
	}
}

func (t *timer) due(now time.Time) bool {
	return t.running() && !now.Before(t.at)
}

// fires reports whether the timer is due. If so, it counts an expiry and starts the next period.
func (t *timer) fires(now time.Time) bool {
	if !t.due(now) {
		return false
	}
	t.expiries++
	t.start(now, t.period)
	return true
}

func (t *timer) deadline(now time.Time) time.Time {
	if !t.running() {
		return now.Add(loop.Never)
	}
	return t.at
}

// timers are the standard's timers of one transaction. They pause, restart and stop together.
type timers struct {
	ack, inactivity, check, nak, keepAlive timer
}

func (t *timers) all() [5]*timer {
	return [...]*timer{&t.ack, &t.inactivity, &t.check, &t.nak, &t.keepAlive}
}

func (t *timers) stop() { *t = timers{} }

func (t *timers) restart(now time.Time) {
	for _, each := range t.all() {
		each.restart(now)
	}
}

func (t *timers) deadline(now time.Time) time.Time {
	next := now.Add(loop.Never)
	for _, each := range t.all() {
		if each.running() {
			next = loop.Earlier(next, each.at)
		}
	}
	return next
}
