package server

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/ticket"
)

func TestAProbeDrawsOneAnswerThatIsNoLonger(t *testing.T) {
	group := netip.AddrPortFrom(udp.DefaultGroup6, wire.DefaultDataPort)
	asker := netip.MustParseAddrPort("[fd00::2]:5000")
	for _, keys := range []native.Keys{{}, {Shared: make([]byte, 32), Signing: make([]byte, 32)}} {
		for _, probe := range []wire.Probe{{}, {Padding: 1000}, {Padding: 60000, ToGroup: true}} {
			e, f := newEngine(slog.New(slog.DiscardHandler)), &format{codec: native.New(keys), cut: ticket.Cut{BlockSize: defaultBlockSize}}
			f.lanes = []*lane{f.newLane(udp.Destination{Address: group, Interface: new(udp.Interface)}, broadcast.Config{})}
			e.formats = []*format{f}
			question := f.codec.Append(nil, &probe)
			e.receive(time.Now(), &udp.Packet{Data: question, From: asker})
			if len(e.replies) != 1 {
				t.Fatalf("%+v drew %d answers", probe, len(e.replies))
			}
			answer := f.codec.Append(nil, e.replies[0].message)
			if to := e.replies[0].to.Address; len(answer) > len(question) || (to == group) != probe.ToGroup {
				t.Errorf("%+v: %d bytes drew %d, to %v", probe, len(question), len(answer), to)
			}
			e.receive(time.Now(), &udp.Packet{Data: answer, From: asker})
			if len(e.replies) != 1 {
				t.Errorf("%+v: an answer was answered", probe)
			}
		}
	}
}
