package loop

import (
	"testing"
	"time"
)

func TestARefinedClockTimesShortSpansAndStaysWithTheSystems(t *testing.T) {
	const tick, step = 15625 * time.Microsecond, 100 * time.Microsecond
	start := time.Unix(1e9, 0)
	for _, drift := range []time.Duration{0, step / 1000, -step / 1000} {
		system, counter := 7*time.Millisecond, time.Hour
		c := refinedClock{
			coarse:  func() time.Time { return start.Add(system.Truncate(tick)) },
			counter: func() time.Duration { return counter },
		}
		for _, upset := range []func(){
			func() {},
			func() { system += time.Hour },
			func() { counter += time.Hour },
			func() { counter -= time.Minute },
		} {
			last, wrong := c.now(), 0
			upset()
			for range 10000 {
				system, counter = system+step, counter+step+drift
				now := c.now()
				if lead := now.Sub(c.coarse()); now.Before(last) || lead < 0 || lead > maxLead {
					t.Fatalf("drift %v: moved by %v, and leads by %v", drift, now.Sub(last), lead)
				}
				if (now.Sub(last) - step).Abs() > step {
					wrong++
				}
				last = now
			}
			if wrong > 3 {
				t.Errorf("drift %v: %d steps were timed wrongly", drift, wrong)
			}
		}
	}
}

func TestACounterIsReadAfterAYear(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, frequency := range []int64{10e6, 3e9} {
		if got := countedTime(int64(year.Seconds())*frequency+frequency/4, frequency); got != year+time.Second/4 {
			t.Errorf("at %d Hz: %v", frequency, got)
		}
	}
}
