package ccsds

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/loop"
)

func TestAnEngineWakesOnlyForATimerThatRuns(t *testing.T) {
	s := receiving(t)
	wakesAfter := func(what string, want time.Duration) {
		t.Helper()
		if got := s.advance(s.sim.Now()).Sub(s.sim.Now()); got != want {
			t.Errorf("%s: it wakes after %v, want %v", what, got, want)
		}
	}
	wakesAfter("idle", loop.Never)
	s.say(metadata(size))
	wakesAfter("receiving", DefaultSettings().Inactivity)
	check(t, s.ready().setOpportunity("5", false, false))
	wakesAfter("frozen", loop.Never)
	check(t, s.ready().setOpportunity("5", true, true))
	check(t, s.ready().suspend(s.id()))
	wakesAfter("suspended", loop.Never)
	s.say(piece(0))
	wakesAfter("suspended, with data to checkpoint", checkpointEvery)
}

func TestTimeoutsLongerThanTheIdleWaitAreKept(t *testing.T) {
	const timeout = 3*loop.Never + time.Minute
	s := receiving(t, func(_ *Config, s *Settings) { s.Inactivity = timeout })
	s.say(metadata(size)).after(timeout - time.Second).expect()
	s.after(time.Second).expect(failure(InactivityDetected, pdu.FileDiscarded))
}
