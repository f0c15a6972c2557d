package sender_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestReceiptsWaitAtTheirReceiversWhileTheCallerIsStuck(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 1000)
	sim.Listen(s.AddHosts(1, simnet.Link{}))
	s.Push("f", sender.PushOptions{Expect: 1})
	s.Untold = sender.MaxReceipts
	s.Idle(time.Second)
	if s.Engine.Snapshot(s.Now()).Totals.Delivered != 0 {
		t.Fatal("a receipt was taken")
	}
	s.Untold = 0
	s.Idle(10 * time.Second)
	if s.Engine.Snapshot(s.Now()).Totals.Delivered != 1 {
		t.Error("the receipt was not repeated")
	}
}
