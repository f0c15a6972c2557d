package loop

import (
	"testing"
	"testing/synctest"
	"time"
)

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
