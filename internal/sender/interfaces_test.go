package sender

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestLanesOfInterfacesThatAreGoneDoNotPileUp(t *testing.T) {
	on := func(name string) udp.Destination {
		return udp.Destination{
			Address:   netip.AddrPortFrom(wire.DefaultGroup, wire.DefaultDataPort),
			Interface: &udp.Interface{Interface: net.Interface{Name: name}},
		}
	}
	now, e := time.Unix(1000, 0), New(Config{Wires: []Wire{{Codec: new(native.Codec)}}})
	e.AddLane(now, 0, on("eth0"))
	first := e.wires.formats[0].group[0]
	for n := range 100 {
		e.SetLanes(now, 0, []udp.Destination{on("eth0"), on(fmt.Sprint("br", n))}, DefaultBlockSize)
		e.Step(now)
	}
	e.SetLanes(now, 0, nil, DefaultBlockSize)
	e.Step(now)
	if left := e.Snapshot(now).Destinations; len(left) > 0 {
		t.Errorf("it still sends to %v", left)
	}
	back := on("eth0")
	e.SetLanes(now, 0, []udp.Destination{back}, DefaultBlockSize)
	if lanes := slices.Collect(e.wires.lanes()); len(lanes) != 1 || lanes[0] != first || first.to != back || first.gone {
		t.Errorf("%d lanes are left, and the first is %+v", len(lanes), first)
	}
}
