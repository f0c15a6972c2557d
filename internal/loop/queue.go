package loop

import (
	"iter"
	"sync"
	"time"
)

// Bell wakes one goroutine that waits for a deadline. A ring with nobody waiting is kept for the next wait.
type Bell struct {
	rung  chan struct{}
	timer *time.Timer
}

// NewBell returns a bell that has not been rung.
func NewBell() Bell {
	return Bell{make(chan struct{}, 1), time.NewTimer(0)}
}

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b.rung <- struct{}{}:
	default:
	}
}

// Wait returns at the deadline or on a ring.
func (b Bell) Wait(deadline time.Time) {
	wait := time.Until(deadline)
	if wait <= 0 {
		return
	}
	b.timer.Reset(wait)
	select {
	case <-b.rung:
		b.timer.Stop()
	case <-b.timer.C:
	}
}

// Queue is first in, first out, with one taker. It has no bound of its own, so whoever puts must have one.
type Queue[T any] struct {
	mu     sync.Mutex
	filled sync.Cond
	items  []T
	closed bool
}

// NewQueue returns an empty queue.
func NewQueue[T any]() *Queue[T] {
	q := new(Queue[T])
	q.filled.L = &q.mu
	return q
}

// Put never blocks.
func (q *Queue[T]) Put(item T) {
	q.mu.Lock()
	q.items = append(q.items, item)
	q.mu.Unlock()
	q.filled.Signal()
}

// Len is how many items the taker has not reached.
func (q *Queue[T]) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.items)
}

// Close lets All end once the queue is empty.
func (q *Queue[T]) Close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.filled.Signal()
}

// All yields the items as they come.
func (q *Queue[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for taken := q.swap(nil); len(taken) > 0; taken = q.swap(taken) {
			for _, item := range taken {
				if !yield(item) {
					return
				}
			}
		}
	}
}

// swap waits for items, and takes them all in exchange for a slice to fill next.
func (q *Queue[T]) swap(used []T) []T {
	clear(used)
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.items) == 0 && !q.closed {
		q.filled.Wait()
	}
	taken := q.items
	q.items = used[:0]
	return taken
}
