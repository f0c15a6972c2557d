package loop

import (
	"iter"
	"sync"
)

// Queue is an unbounded FIFO with one reader. Writers never block, so they must bound it themselves.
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

// Len is how many items the reader has not reached.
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
