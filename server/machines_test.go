package server

import (
	"maps"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

// watch looks once a second, as an open page does, and returns the last look.
func (s *sim) watch(seconds int) (live control.Live) {
	for range seconds {
		s.engine.live(s.Now())
		s.alarm.Set(s.Now())
		s.idle(time.Second)
	}
	live, _ = s.engine.live(s.Now())
	return live
}

func wantStates(t *testing.T, live control.Live, want map[control.MachineState]int) {
	t.Helper()
	got := map[control.MachineState]int{}
	for _, m := range live.Machines {
		got[m.State]++
	}
	if !maps.Equal(got, want) {
		t.Errorf("the machines are %v, want %v", got, want)
	}
}

func TestAWatcherSeesWhatEachMachineIsDoing(t *testing.T) {
	s := newSim(t, 1)
	s.rate = 10 * mbit
	s.addFile("f", 16*mib)
	gone := s.addHosts(20, link{Loss: 0.01})[0]
	s.addHosts(1, link{Rate: 2 * mbit, Buffer: 20 * ms})
	listen(s.hosts)
	s.start()
	wantStates(t, s.watch(4), map[control.MachineState]int{control.MachineIdle: 21})

	s.push("f", PushOptions{Expect: 21})
	s.watch(3)
	gone.receiver = nil
	live := s.watch(9)
	wantStates(t, live, map[control.MachineState]int{control.MachineReceiving: 19, control.MachineLagging: 1, control.MachineSilent: 1})
	if got := live.Transfers[0]; got.Share < 0.6 || got.Share > 0.9 || got.Unicast < 14*got.Sent || got.Unicast > 21*got.Sent {
		t.Errorf("after 12 of 14 seconds: %+v", got)
	}
	wantStates(t, s.watch(70), map[control.MachineState]int{control.MachineDone: 20, control.MachineSilent: 1})
}

func TestACancelIsNoMachinesFailure(t *testing.T) {
	s := newSim(t, 4)
	s.rate = 2 * mbit
	s.addFile("f", 4*mib)
	listen(s.addHosts(3, link{}))
	s.start()
	s.push("f", PushOptions{})
	wantStates(t, s.watch(4), map[control.MachineState]int{control.MachineReceiving: 3})
	s.engine.abort(s.Now(), s.engine.jobs[0], ErrCancelled)
	wantStates(t, s.watch(4), map[control.MachineState]int{control.MachineCancelled: 3})
	s.addFile("g", mib)
	s.push("g", PushOptions{})
	wantStates(t, s.watch(30), map[control.MachineState]int{control.MachineDone: 3})
}

func TestUnicastShowsAndGoneListenersAreForgotten(t *testing.T) {
	s := newSim(t, 2)
	s.rate = 2 * mbit
	s.addFile("f", 4*mib)
	hosts := listen(s.addHosts(3, link{}))
	hosts[0].noMulticast = true
	s.start()
	wantStates(t, s.watch(2), map[control.MachineState]int{control.MachineIdle: 3})
	hosts[1].receiver = nil
	s.push("f", PushOptions{})
	wantStates(t, s.watch(10), map[control.MachineState]int{control.MachineUnicast: 1, control.MachineReceiving: 1})
}

func TestAThousandWatchedListenersSendAHundredPacketsASecondAndUnwatchedNone(t *testing.T) {
	s := newSim(t, 3)
	listen(s.addHosts(1000, link{}))
	s.start()
	s.watch(2)
	before := s.back.Packets
	wantStates(t, s.watch(60), map[control.MachineState]int{control.MachineIdle: 1000})
	if packets := s.back.Packets - before; packets > 60*100 {
		t.Errorf("%d packets came in a minute", packets)
	}
	s.idle(20 * time.Second)
	before = s.back.Packets
	s.idle(time.Minute)
	if s.back.Packets != before {
		t.Error("they answer though nobody watches")
	}
}
