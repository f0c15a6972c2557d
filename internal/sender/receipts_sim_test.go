package sender_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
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

func TestAReceiptThatCameInTimeCountsHoweverSlowTheDatabaseIs(t *testing.T) {
	for _, overCFTP := range []bool{false, true} {
		s := sim.New(t, 1)
		h := s.AddHosts(1, simnet.Link{})[0]
		if overCFTP {
			s.SpeakCFTP()
			h.Config.Classic = receiver.ClassicTimers{Quiet: time.Second, Repeat: time.Second, AckCopies: 1}
		}
		s.AddFile("f", 1000)
		sim.Listen(s.Hosts)
		s.WatchBlocks(func(*wire.Block) { s.MergeTime = 20 * time.Second })
		wantEnd(s, s.Push("f", sender.PushOptions{}), nil, outcomes{sender.Delivered: 1})
	}
}
