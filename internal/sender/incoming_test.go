package sender

import (
	"net/netip"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/ticket"
)

var (
	testTime  = time.Unix(1_800_000_000, 0)
	testGroup = netip.AddrPortFrom(udp.DefaultGroup6, wire.DefaultDataPort)
	testAsker = netip.MustParseAddrPort("[fd00::2]:5000")
)

func testEngine(codec wire.Codec) *Engine {
	e := New(Config{Wires: []Wire{{Codec: codec, Cut: ticket.Cut{BlockSize: DefaultBlockSize}}}})
	e.AddLane(testTime, 0, udp.Destination{Address: testGroup, Interface: new(udp.Interface)})
	return e
}

// answersTo gives the engine a packet, and returns what it sends.
func answersTo(e *Engine, packet []byte) []Packets {
	e.Receive(testTime, &udp.Packet{Data: packet, From: testAsker})
	return e.Step(testTime).Packets
}

func TestAProbeDrawsOneAnswerThatIsNoLonger(t *testing.T) {
	for _, keys := range []native.Keys{{}, {Shared: make([]byte, 32), Signing: make([]byte, 32)}} {
		for _, probe := range []wire.Probe{{}, {Padding: 1000}, {Padding: 60000, ToGroup: true}} {
			codec := native.New(keys)
			e, question := testEngine(codec), codec.Append(nil, &probe)
			answers := answersTo(e, question)
			if len(answers) != 1 || len(answers[0].Batch.Ends) != 1 {
				t.Fatalf("%+v drew %d answers", probe, len(answers))
			}
			answer, to := answers[0].Batch.Packet(0), answers[0].To.Address
			if len(answer) > len(question) || (to == testGroup) != probe.ToGroup {
				t.Errorf("%+v: %d bytes drew %d, to %v", probe, len(question), len(answer), to)
			}
			if len(answersTo(e, answer)) != 0 {
				t.Errorf("%+v: an answer was answered", probe)
			}
		}
	}
}
