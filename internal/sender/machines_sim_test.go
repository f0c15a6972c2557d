package sender_test

import (
	"maps"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// watch looks once a second, as an open page does, and returns the last look.
func watch(s *sim.Sim, seconds int) sender.Room {
	for range seconds {
		s.Engine.Watch(s.Now())
		s.Wake()
		s.Idle(time.Second)
	}
	return s.Engine.Watch(s.Now())
}

func wantStates(t *testing.T, live sender.Room, want map[sender.MachineState]int) {
	t.Helper()
	got := map[sender.MachineState]int{}
	for _, m := range live.Machines {
		got[m.State]++
	}
	if !maps.Equal(got, want) {
		t.Errorf("the machines are %v, want %v", got, want)
	}
}

func TestAWatcherSeesWhatEachMachineIsDoing(t *testing.T) {
	s := sim.New(t, 1)
	s.Rate = 10 * sim.Mbit
	s.AddFile("f", 16*sim.MiB)
	gone := s.AddHosts(20, simnet.Link{Loss: 0.01})[0]
	s.AddHosts(1, simnet.Link{Rate: 2 * sim.Mbit, Buffer: 20 * ms})
	sim.Listen(s.Hosts)
	s.Start()
	wantStates(t, watch(s, 4), map[sender.MachineState]int{sender.MachineIdle: 21})

	s.Push("f", sender.PushOptions{Expect: 21})
	watch(s, 3)
	gone.Receiver = nil
	live := watch(s, 9)
	wantStates(t, live, map[sender.MachineState]int{sender.MachineReceiving: 19, sender.MachineLagging: 1,
		sender.MachineSilent: 1})
	if got := live.Transfers[0]; got.Share < 0.6 || got.Share > 0.9 || got.Unicast < 14*got.Sent ||
		got.Unicast > 21*got.Sent {
		t.Errorf("after 12 of 14 seconds: %+v", got)
	}
	wantStates(t, watch(s, 70), map[sender.MachineState]int{sender.MachineDone: 20, sender.MachineSilent: 1})
}

func TestACancelIsNoMachinesFailure(t *testing.T) {
	s := sim.New(t, 4)
	s.Rate = 2 * sim.Mbit
	s.AddFile("f", 4*sim.MiB)
	sim.Listen(s.AddHosts(3, simnet.Link{}))
	s.Start()
	p := s.Push("f", sender.PushOptions{})
	wantStates(t, watch(s, 4), map[sender.MachineState]int{sender.MachineReceiving: 3})
	p.Cancel()
	wantStates(t, watch(s, 4), map[sender.MachineState]int{sender.MachineCancelled: 3})
	s.AddFile("g", sim.MiB)
	s.Push("g", sender.PushOptions{})
	wantStates(t, watch(s, 30), map[sender.MachineState]int{sender.MachineDone: 3})
}

func TestUnicastShowsAndGoneListenersAreForgotten(t *testing.T) {
	s := sim.New(t, 2)
	s.Rate = 2 * sim.Mbit
	s.AddFile("f", 4*sim.MiB)
	hosts := sim.Listen(s.AddHosts(3, simnet.Link{}))
	hosts[0].NoMulticast = true
	s.Start()
	wantStates(t, watch(s, 2), map[sender.MachineState]int{sender.MachineIdle: 3})
	hosts[1].Receiver = nil
	s.Push("f", sender.PushOptions{})
	wantStates(t, watch(s, 10), map[sender.MachineState]int{sender.MachineUnicast: 1, sender.MachineReceiving: 1})
}

func TestAThousandWatchedListenersSendAHundredPacketsASecondAndUnwatchedNone(t *testing.T) {
	s := sim.New(t, 3)
	sim.Listen(s.AddHosts(1000, simnet.Link{}))
	s.Start()
	watch(s, 2)
	before := s.Back.Packets
	wantStates(t, watch(s, 60), map[sender.MachineState]int{sender.MachineIdle: 1000})
	if packets := s.Back.Packets - before; packets > 60*100 {
		t.Errorf("%d packets came in a minute", packets)
	}
	s.Idle(20 * time.Second)
	before = s.Back.Packets
	s.Idle(time.Minute)
	if s.Back.Packets != before {
		t.Error("they answer though nobody watches")
	}
}
