package native

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

var (
	exampleKey    = keyFixtures["seed"]
	examplePublic = keyFixtures["public"]
	otherKey      = bytes.Repeat([]byte{7}, 32)
)

func trusted(packet []byte) bool {
	m, _ := New(Keys{Trusted: [][]byte{otherKey, examplePublic}}).Decode(packet)
	switch m := m.(type) {
	case *wire.Ticket:
		return m.Trusted
	case *wire.Digests:
		return m.Trusted
	case *wire.Refusal:
		return m.Trusted
	case *wire.RollCall:
		return m.Trusted
	case *wire.SentList:
		return m.Trusted
	}
	return false
}

func TestOnlyAnUnchangedPacketFromATrustedKeyIsTrusted(t *testing.T) {
	for name, packet := range signedFixtures {
		if !trusted(packet) {
			t.Errorf("the signed %s is not trusted", name)
		}
		m, _ := decode(packet)
		body := bodyOf(packet)
		wrong := [][]byte{
			encode(m), New(Keys{Signing: otherKey}).Append(nil, m), withChecksum(append(body, 0x7f, 0, 0)),
		}
		for i := range body {
			changed := slices.Clone(body)
			changed[i] ^= 1
			wrong = append(wrong, withChecksum(changed))
		}
		if at := slices.IndexFunc(wrong, trusted); at >= 0 {
			t.Errorf("%x is trusted", wrong[at])
		}
	}
}

func TestRefusalsThatAStrangerCanDrawAreShorterThanAReport(t *testing.T) {
	for _, cause := range []wire.Cause{wire.NoSuchTicket, wire.Outrun} {
		packet := New(Keys{Signing: exampleKey}).Append(nil, &wire.Refusal{Cause: cause})
		if len(packet) > len(encode(&wire.Report{})) {
			t.Errorf("cause %d takes %d bytes", cause, len(packet))
		}
	}
}

func TestADamagedSealedPacketIsRefused(t *testing.T) {
	codec, packet := New(Keys{Shared: exampleKey}), sealedFixtures["block"]
	for i := range packet {
		changed := slices.Clone(packet)
		changed[i] ^= 1
		for _, damaged := range [][]byte{changed, packet[:i]} {
			if _, err := codec.Decode(damaged); err == nil {
				t.Errorf("%x is accepted", damaged)
			}
		}
	}
	if len(codec.sealer.others) > 0 {
		t.Error("keys are kept for sessions that never proved themselves")
	}
}

func TestKeysThatDifferAreToldApart(t *testing.T) {
	plain, keyed, other := new(Codec), New(Keys{Shared: exampleKey}), New(Keys{Shared: otherKey})
	for want, ends := range map[error][2]*Codec{
		wire.ErrNeedsKey: {keyed, plain}, wire.ErrNotSealed: {plain, keyed}, wire.ErrWrongKey: {keyed, other},
	} {
		if _, err := ends[1].Decode(ends[0].Append(nil, &wire.Ack{})); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		if _, err := ends[1].Decode(ends[0].Append(nil, &wire.KeyNotice{})); err != nil {
			t.Errorf("where other packets give %q, a notice gives %v", want, err)
		}
	}
}

func TestASessionEndsBeforeItsCounterWraps(t *testing.T) {
	codec := New(Keys{Shared: exampleKey})
	codec.Append(nil, &wire.Ack{})
	codec.sealer.counter = math.MaxUint32 - 1
	sessions := map[session]bool{}
	for _, sender := range []*Codec{codec, codec, New(Keys{Shared: exampleKey})} {
		packet := sender.Append(nil, &wire.Ack{})
		if _, err := codec.Decode(packet); err != nil || sessions[session(packet[1:])] {
			t.Errorf("%x repeats a session, or gives %v", packet, err)
		}
		sessions[session(packet[1:])] = true
	}
}

// The input is tried as it is, and as the content of a packet from somebody who has the key.
func FuzzDecodeWithKeys(f *testing.F) {
	f.Add(sealedFixtures["block"])
	f.Add(bodyOf(signedFixtures["refusal"]))
	for _, g := range goldens {
		f.Add(bodyOf(g.packet()))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		codec := New(Keys{Shared: exampleKey, Trusted: [][]byte{examplePublic}})
		if m, err := codec.Decode(input); err == nil && input[0] == version && packetType(input[1]) != typeKeyNotice {
			t.Fatalf("%+v is accepted in the clear", m)
		}
		if len(input) == 0 || input[0] != version {
			return
		}
		_, plainErr := decode(withChecksum(input))
		_, err := codec.Decode(codec.sealer.seal(append(codec.sealer.begin(nil), input...), 0))
		if (err == nil) != (plainErr == nil) {
			t.Fatalf("sealed it gives %v, and plain %v", err, plainErr)
		}
	})
}
