package server

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/ticket"
)

func queueSim(t *testing.T, sizes map[string]int) (*sim, []*host) {
	s := newSim(t, 1)
	s.rate = 20 * mbit
	for name, size := range sizes {
		s.addFile(name, size)
	}
	return s, s.addHosts(3, simnet.Link{})
}

func TestPushesGoByPriorityThenInOrder(t *testing.T) {
	s, hosts := queueSim(t, map[string]int{"first": 2 * mib, "second": mib, "third": mib / 8, "urgent": mib / 2})
	listen(hosts)
	for _, name := range []string{"first", "second", "third"} {
		s.push(name, PushOptions{})
	}
	s.Run(300*ms, func() bool { return false })
	s.push("urgent", PushOptions{Priority: 1})
	for i, name := range []string{"urgent", "first", "second", "third"} {
		s.await(hosts, i+1, time.Minute)
		if hosts[0].files[name] == nil {
			t.Fatalf("%s was not number %d to arrive", name, i+1)
		}
	}
}

func TestCancelledPushRecordsWhoWasCutOff(t *testing.T) {
	s, hosts := queueSim(t, map[string]int{"a": 4 * mib, "b": mib / 8})
	listen(hosts)
	cancelled := s.push("a", PushOptions{})
	s.push("b", PushOptions{})
	s.Run(300*ms, func() bool { return false })
	s.engine.abort(s.Now(), s.engine.jobs[0], ErrCancelled)
	s.await(hosts, 1, time.Minute)
	stored, err := jobs.Receipts(s.db, control.Filter{Name: "a"})
	if err != nil || len(stored) != len(hosts) || !errors.Is(cancelled.err, ErrCancelled) || hosts[0].files["a"] != nil {
		t.Errorf("ended with %v, and stored %+v, %v", cancelled.err, stored, err)
	}
}

func TestRestartedPushSendsOnlyWhatIsLeft(t *testing.T) {
	const size = 8 * mib
	s, hosts := queueSim(t, map[string]int{"a": size})
	listen(hosts)
	s.push("a", PushOptions{})
	s.Run(time.Minute, func() bool { return s.cost(size) > 0.6 })
	s.start()
	file := s.ticketFor("a", PushOptions{})
	file.Ticket().Push = true
	earlier, err := storedProgress(s.db, file, true)
	if err != nil {
		t.Fatal(err)
	}
	p := new(simPush)
	s.engine.push(s.Now(), file, &push{earlier: earlier, done: func(r Result, err error) { *p = simPush{r, err, true} }})
	s.alarm.Set(s.Now())
	s.awaitEnd(p, time.Minute)
	if p.err != nil || p.Delivered != len(hosts) || s.cost(size) > 1.15 {
		t.Errorf("%d delivered at a cost of %.2f: %v", p.Delivered, s.cost(size), p.err)
	}
}

func TestCarouselReachesLateReceiversWithEachVersion(t *testing.T) {
	for _, oneWay := range []bool{false, true} {
		s, hosts := queueSim(t, map[string]int{"a": mib / 4, "b": mib / 4})
		s.push("a", PushOptions{Carousel: true, OneWay: oneWay})
		s.push("b", PushOptions{Carousel: true, OneWay: oneWay})
		s.Run(5*time.Second, func() bool { return false })
		s.await(listen(hosts), 2, 10*time.Second)
		s.addFile("a", mib/2)
		s.await(hosts, 3, 10*time.Second)
		if len(hosts[0].files["a"]) != mib/2 {
			t.Errorf("one-way %v: the old version stayed", oneWay)
		}
	}
}

func TestQueueOpensNothingOutsideTheServedFolder(t *testing.T) {
	home := t.TempDir()
	dir := filepath.Join(home, "served")
	err := errors.Join(os.Mkdir(dir, 0o700), os.Symlink("../outside", filepath.Join(dir, "link")))
	for _, name := range []string{"outside", "served/.hidden", "served/open"} {
		err = errors.Join(err, os.WriteFile(filepath.Join(home, name), []byte("x"), 0o600))
	}
	catalogue, openErr := ticket.OpenCatalogue(dir, "")
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	defer catalogue.Close()
	for _, name := range []string{"open", "../outside", filepath.Join(home, "outside"), "link", ".hidden"} {
		file, err := (&Server{catalogue: catalogue}).openServed(name, "a", ticket.Cut{BlockSize: 512, StripeBlocks: 128}, "")
		if (err == nil) != (name == "open") {
			t.Errorf("%s: %v", name, err)
		}
		if err == nil {
			file.Close()
		}
	}
}
