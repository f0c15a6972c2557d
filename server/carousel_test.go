package server

import (
	"bytes"
	"fmt"
	"testing"
	"time"
)

// simSink fails the test if a receiver commits a mixture of versions.
func TestACarouselOfTenThousandTurnsKeepsNothingOfOldVersions(t *testing.T) {
	turns := 10_000
	if testing.Short() {
		turns = 1000
	}
	for _, oneWay := range []bool{false, true} {
		t.Run(fmt.Sprint("one-way ", oneWay), func(t *testing.T) {
			t.Parallel()
			s := newSim(t, 1)
			s.rate, s.blockSize = 2*mbit, 256
			s.addFile("f", 4000)
			hosts := listen(s.addHosts(2, link{Loss: 0.05}))
			s.push("f", PushOptions{Carousel: true, OneWay: oneWay})
			p := s.engine.jobs[0].push
			turnTo := func(turn int) {
				if !s.Run(s.Elapsed()+time.Hour, func() bool { return p.turns >= turn }) {
					t.Fatalf("it stopped at turn %d", p.turns)
				}
			}
			for version := 1; version <= turns/50; version++ {
				s.idle(s.Within(20 * ms)) // so that the change falls anywhere in a turn
				s.files["f"].changed = version%2 == 0
				s.addFile("f", 4000+version%3)
				turnTo(50 * version)
				for _, h := range hosts {
					if !bytes.Equal(h.files["f"], s.files["f"].data) || len(h.receiver.Transfers()) > 0 {
						t.Fatalf("%v lacks version %d, or has %d transfers open: %v", h.address, version, len(h.receiver.Transfers()), h.failure)
					}
				}
				if e := s.engine; len(e.jobs) != 1 || len(e.byTicket) != 1 || len(p.job.peers) > len(hosts) {
					t.Fatalf("%d jobs, %d tickets and %d peers at turn %d", len(e.jobs), len(e.byTicket), len(p.job.peers), p.turns)
				}
			}
			var plans int
			if err := s.db.QueryRow(`SELECT count(*) FROM (SELECT transfer FROM wanted_run UNION SELECT transfer FROM wanted_stripe)`).
				Scan(&plans); err != nil || plans > 1 {
				t.Errorf("the database has %d plans: %v", plans, err)
			}
		})
	}
}
