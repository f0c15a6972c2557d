package sender

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// lanesOn returns the lanes of an engine with those cards, each better than the one before.
func lanesOn(cards ...[]string) []*lane {
	e := New(Config{Wires: []Wire{{Codec: new(native.Codec)}}, Rank: func(i *udp.Interface) int { return i.Index }})
	for index, prefixes := range cards {
		i := &udp.Interface{Interface: net.Interface{Index: index + 1, Name: prefixes[0]}}
		for _, p := range prefixes {
			i.Prefixes = append(i.Prefixes, netip.MustParsePrefix(p))
		}
		e.AddLane(time.Unix(1, 0), 0, udp.Destination{Address: netip.AddrPortFrom(wire.DefaultGroup, 1), Interface: i})
	}
	return e.wires.formats[0].group
}

func TestTheBestCardOfEachLANIsItsCarrier(t *testing.T) {
	lanes := lanesOn([]string{"10.0.0.1/24"}, []string{"10.0.0.2/24"}, []string{"10.0.1.1/24"},
		[]string{"169.254.0.1/16"}, []string{"169.254.0.2/16"})
	for at, want := range []int{1, 1, 2, 3, 4} {
		if lanes[at].carrier() != lanes[want] {
			t.Errorf("lane %d is not carried by lane %d", at, want)
		}
	}
}

func TestAnIdleLaneSendsFromTheSubnetThatAsks(t *testing.T) {
	l, now := lanesOn([]string{"10.0.0.1/24", "10.0.1.1/24", "10.0.2.1/24"})[0], time.Unix(1, 0)
	for _, step := range []struct {
		after      time.Duration
		from, want string
	}{
		{0, "10.0.1.9:1", "10.0.1.1"},
		{0, "10.0.2.9:1", "10.0.1.1"},
		{sourceHold, "10.0.2.9:1", "10.0.2.1"},
		{0, "172.16.0.9:1", "10.0.0.1"},
		{0, "10.0.1.9:1", "10.0.0.1"},
	} {
		now = now.Add(step.after)
		l.hear(now, origin{address: netip.MustParseAddrPort(step.from)})
		if l.source().String() != step.want {
			t.Errorf("after %s the source is %v, want %s", step.from, l.source(), step.want)
		}
	}
}
