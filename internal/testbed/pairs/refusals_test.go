package pairs

import (
	"errors"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

// pushSlowly begins a push that lasts longer than a get looks for a server, and returns a host that is not running.
func pushSlowly(t *testing.T, options sender.PushOptions) (*sim.Sim, *sim.Host, *sim.Push) {
	s := sim.New(t, 1)
	s.OnlyPushes, s.Rate = true, sim.Mbit/10
	s.AddFile("f", 200_000)
	return s, s.AddHosts(1, simnet.Link{})[0], s.Push("f", options)
}

func TestAGetJoinsOnlyAPushThatIsForAnybodyWhoAnswers(t *testing.T) {
	for name, options := range map[string]sender.PushOptions{
		"push":       {Expect: 1},
		"one-way":    {OneWay: true},
		"recipients": {Expect: 1, To: []string{"another"}},
	} {
		s, h, p := pushSlowly(t, options)
		h.Get("f")
		s.Idle(11 * time.Second)
		refused := len(h.Accepted) == 0 && errors.Is(h.Failure, receiver.ErrNoServer)
		if refused != conflict("pull", name) || p.Ended {
			t.Errorf("%s: it took %v, with %v; the push has ended: %t", name, h.Accepted, h.Failure, p.Ended)
		}
	}
}

func TestAOneWayPushIsNeverSentByUnicast(t *testing.T) {
	for name, options := range map[string]sender.PushOptions{"push": {Expect: 1}, "one-way": {OneWay: true}} {
		s, h, p := pushSlowly(t, options)
		h.NoMulticast, h.NoBroadcast = true, true
		h.Send(&wire.Report{Ticket: p.Running.Status(s.Now()).Ticket, Receiver: 1, Direct: wire.Direct{Wanted: true}})
		s.Idle(time.Second)
		if cookie := h.In.Packets > 0; cookie == conflict("unicast", name) {
			t.Errorf("%s: a request for unicast drew %d packets", name, h.In.Packets)
		}
	}
}
