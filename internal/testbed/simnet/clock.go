// Package simnet is a seeded network simulator: a clock with a queue of events, and links that delay, lose,
// reorder, repeat and damage packets. The same seed always gives the same run.
package simnet

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

type event struct {
	at    time.Duration
	order uint64
	do    func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}
func (e *events) Push(x any) { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	(*e)[len(*e)-1], *e = event{}, (*e)[:len(*e)-1]
	return last
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// World is the simulated clock, its queue of events and the source of random numbers.
type World struct {
	Random  *rand.Rand
	elapsed time.Duration
	now     time.Time
	queue   events
	order   uint64
}

// New returns a world at time zero.
func New(seed uint64) *World {
	return &World{Random: rand.New(rand.NewPCG(seed, 1235)), now: epoch}
}

// Now is the simulated time.
func (w *World) Now() time.Time {
	return w.now
}

// Elapsed is the simulated time since the start.
func (w *World) Elapsed() time.Duration {
	return w.elapsed
}

// After has do run once that much time has passed. Events of the same time run in the order they were made.
func (w *World) After(wait time.Duration, do func()) {
	w.order++
	heap.Push(&w.queue, event{w.elapsed + max(wait, 0), w.order, do})
}

// Run runs events until done says so, and reports whether it did before the limit.
func (w *World) Run(limit time.Duration, done func() bool) bool {
	for !done() {
		if len(w.queue) == 0 || w.queue[0].at > limit {
			w.elapsed = max(w.elapsed, limit)
			w.now = epoch.Add(w.elapsed)
			return false
		}
		next := heap.Pop(&w.queue).(event)
		w.elapsed, w.now = next.at, epoch.Add(next.at)
		next.do()
	}
	return true
}

// Chance is true with the given probability.
func (w *World) Chance(p float64) bool {
	return p > 0 && w.Random.Float64() < p
}

// Within returns a random part of d.
func (w *World) Within(d time.Duration) time.Duration {
	return time.Duration(w.Random.Float64() * float64(d))
}

// Alarm runs one function at the earliest of the times that it has been set to since it last ran.
type Alarm struct {
	world *World
	do    func()
	at    time.Time // zero if not set
}

// NewAlarm returns an alarm that is not set.
func (w *World) NewAlarm(do func()) *Alarm {
	return &Alarm{world: w, do: do}
}

// Set has the alarm go off no later than the given time. It takes at least a microsecond, as any code does,
// so that a loop that asks for "now" cannot stop the clock.
func (a *Alarm) Set(at time.Time) {
	if soonest := a.world.now.Add(time.Microsecond); at.Before(soonest) {
		at = soonest
	}
	if !a.at.IsZero() && !at.Before(a.at) {
		return
	}
	a.at = at
	a.world.After(at.Sub(a.world.now), func() {
		if a.at.Equal(at) {
			a.at = time.Time{}
			a.do()
		}
	})
}
