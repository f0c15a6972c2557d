package loop

import (
	"slices"
	"testing"
)

func TestQueueKeepsOrderAndDrainsAfterClose(t *testing.T) {
	q := NewQueue[int]()
	go func() {
		for i := range 10000 {
			q.Put(i)
		}
		q.Close()
	}()
	if got := slices.Collect(q.All()); !slices.IsSorted(got) || len(got) != 10000 || len(slices.Compact(got)) != 10000 {
		t.Errorf("%d items, or out of order, or repeated", len(got))
	}
}
