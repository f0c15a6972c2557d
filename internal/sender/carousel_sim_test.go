package sender_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// sim.Sink fails the test if a receiver commits a mixture of versions.
func TestACarouselOfTenThousandTurnsKeepsNothingOfOldVersions(t *testing.T) {
	turns := testbed.Pick(1000, 10_000)
	for _, oneWay := range []bool{false, true} {
		t.Run(fmt.Sprint("one-way ", oneWay), func(t *testing.T) {
			t.Parallel()
			s := sim.New(t, 1)
			s.Rate, s.BlockSize = 2*sim.Mbit, 256
			s.AddFile("f", 4000)
			hosts := sim.Listen(s.AddHosts(2, simnet.Link{Loss: 0.05}))
			p := s.Push("f", sender.PushOptions{Carousel: true, OneWay: oneWay}).Running
			turnTo := func(turn int) {
				if !s.Run(s.Elapsed()+time.Hour, func() bool { return p.Turns() >= turn }) {
					t.Fatalf("it stopped at turn %d", p.Turns())
				}
			}
			for version := 1; version <= turns/50; version++ {
				s.Idle(s.Within(20 * ms)) // so that the change falls anywhere in a turn
				s.Files["f"].Changed = version%2 == 0
				s.AddFile("f", 4000+version%3)
				turnTo(50 * version)
				for _, h := range hosts {
					if !bytes.Equal(h.Disk.Files["f"], s.Files["f"].Data) || len(h.Receiver.Transfers()) > 0 {
						t.Fatalf("%v lacks version %d, or has %d transfers open: %v", h.Address, version,
							len(h.Receiver.Transfers()), h.Failure)
					}
				}
				if kept := s.Engine.Kept(); kept != [3]int{1, 1, 1} || len(p.Peers()) > len(hosts) {
					t.Fatalf("%v transfers and %d peers at turn %d", kept, len(p.Peers()), p.Turns())
				}
			}
			var plans int
			if err := s.DB.QueryRow(`SELECT count(*)
				FROM (SELECT transfer FROM wanted_run UNION SELECT transfer FROM wanted_stripe)`).
				Scan(&plans); err != nil || plans > 1 {
				t.Errorf("the database has %d plans: %v", plans, err)
			}
		})
	}
}
