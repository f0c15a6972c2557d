package sender_test

import (
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func queueSim(t *testing.T, sizes map[string]int) (*sim.Sim, []*sim.Host) {
	s := sim.New(t, 1)
	s.Rate = 20 * sim.Mbit
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		s.AddFile(name, sizes[name])
	}
	return s, s.AddHosts(3, simnet.Link{})
}

func TestPushesGoByPriorityThenInOrder(t *testing.T) {
	s, hosts := queueSim(t, map[string]int{"first": 2 * sim.MiB, "second": sim.MiB, "third": sim.MiB / 8,
		"urgent": sim.MiB / 2})
	sim.Listen(hosts)
	for _, name := range []string{"first", "second", "third"} {
		s.Push(name, sender.PushOptions{})
	}
	s.Run(300*ms, func() bool { return false })
	s.Push("urgent", sender.PushOptions{Priority: 1})
	for i, name := range []string{"urgent", "first", "second", "third"} {
		s.Await(hosts, i+1, time.Minute)
		if hosts[0].Disk.Files[name] == nil {
			t.Fatalf("%s was not number %d to arrive", name, i+1)
		}
	}
}

func TestCancelledPushRecordsWhoWasCutOff(t *testing.T) {
	s, hosts := queueSim(t, map[string]int{"a": 4 * sim.MiB, "b": sim.MiB / 8})
	sim.Listen(hosts)
	cancelled := s.Push("a", sender.PushOptions{})
	s.Push("b", sender.PushOptions{})
	s.Run(300*ms, func() bool { return false })
	cancelled.Cancel()
	s.Await(hosts, 1, time.Minute)
	stored, err := jobs.Receipts(s.DB, control.Filter{Name: "a"})
	if err != nil || len(stored) != len(hosts) || !errors.Is(cancelled.Err, sender.ErrCancelled) ||
		hosts[0].Disk.Files["a"] != nil {
		t.Errorf("ended with %v, and stored %+v, %v", cancelled.Err, stored, err)
	}
}

func TestRestartedPushSendsOnlyWhatIsLeft(t *testing.T) {
	const size = 8 * sim.MiB
	s, hosts := queueSim(t, map[string]int{"a": size})
	sim.Listen(hosts)
	s.Push("a", sender.PushOptions{})
	s.Run(time.Minute, func() bool { return s.Cost(size) > 0.6 })
	s.Start()
	file := s.Open("a", sender.PushOptions{})
	earlier, err := sender.ReadProgress(s.DB, file, true)
	if err != nil {
		t.Fatal(err)
	}
	p := s.PushOpened(file, sender.PushRequest{Job: &sender.Job{Submitted: s.Now(), Earlier: earlier}})
	s.AwaitEnd(p, time.Minute)
	if p.Err != nil || p.Delivered != len(hosts) || s.Cost(size) > 1.15 {
		t.Errorf("%d delivered at a cost of %.2f: %v", p.Delivered, s.Cost(size), p.Err)
	}
}

func TestCarouselReachesLateReceiversWithEachVersion(t *testing.T) {
	for _, oneWay := range []bool{false, true} {
		s, hosts := queueSim(t, map[string]int{"a": sim.MiB / 4, "b": sim.MiB / 4})
		s.Push("a", sender.PushOptions{Carousel: true, OneWay: oneWay})
		s.Push("b", sender.PushOptions{Carousel: true, OneWay: oneWay})
		s.Run(5*time.Second, func() bool { return false })
		s.Await(sim.Listen(hosts), 2, 10*time.Second)
		s.AddFile("a", sim.MiB/2)
		s.Await(hosts, 3, 10*time.Second)
		if len(hosts[0].Disk.Files["a"]) != sim.MiB/2 {
			t.Errorf("one-way %v: the old version stayed", oneWay)
		}
	}
}
