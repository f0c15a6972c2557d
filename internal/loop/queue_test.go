package loop

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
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

func TestBellKeepsOneRing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bell, start := NewBell(), time.Now()
		bell.Ring()
		bell.Ring()
		for _, want := range []time.Duration{0, time.Second} {
			bell.Wait(start.Add(time.Second))
			if time.Since(start) != want {
				t.Errorf("woke after %v, want %v", time.Since(start), want)
			}
		}
	})
}
