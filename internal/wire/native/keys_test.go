package native

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

var (
	exampleKey    = unhex("000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f")
	examplePublic = []byte(ed25519.NewKeyFromSeed(exampleKey).Public().(ed25519.PublicKey))
	otherKey      = bytes.Repeat([]byte{7}, 32)

	// These two were worked out from the specification with Python's cryptography package.
	signedGolden = golden{&wire.Refusal{Ticket: exampleTicket, Cause: wire.Cancelled, Detail: "bye"},
		"c1090004010203040000000000036279650200403562be511f695da2ff6bc3928cd6137bd0b850268051f26fd4e091996f38b72c1a14bd3c101bba336332fdc6206133af14cec987065ada4eb1b620ef784b6d07bf069b1e"}
	sealedGolden = golden{goldens[0].message,
		"c2a0a1a2a3a4a5a6a7a8a9aaab000000018322c584280c3ea1a79107059fd2867fbbd9874c9025ba3d57cf458ca5f3f0075f5a1d"}
)

func TestGoldenSignedAndSealedPackets(t *testing.T) {
	sealing := New(Keys{Shared: exampleKey})
	sealing.sealer.own = session(sealedGolden.packet()[1:])
	sealing.sealer.ownKey = sealing.sealer.derive(sealing.sealer.own)
	for codec, g := range map[*Codec]golden{sealing: sealedGolden, New(Keys{Signing: exampleKey}): signedGolden} {
		if got := codec.Append(nil, g.message); !bytes.Equal(got, g.packet()) {
			t.Errorf("%T encodes as %x, want %s", g.message, got, g.hex)
		}
		if got, err := codec.Decode(g.packet()); err != nil || !reflect.DeepEqual(got, g.message) {
			t.Errorf("decoded %+v, %v; want %+v", got, err, g.message)
		}
	}
}

func trusted(packet []byte) bool {
	m, _ := New(Keys{Trusted: [][]byte{otherKey, examplePublic}}).Decode(packet)
	switch m := m.(type) {
	case *wire.Ticket:
		return m.Trusted
	case *wire.Digests:
		return m.Trusted
	case *wire.Refusal:
		return m.Trusted
	}
	return false
}

func TestOnlyAnUnchangedPacketFromATrustedKeyIsTrusted(t *testing.T) {
	for _, m := range []wire.Message{goldens[1].message, goldens[2].message, signedGolden.message} {
		packet := New(Keys{Signing: exampleKey}).Append(nil, m)
		if !trusted(packet) {
			t.Errorf("a signed %T is not trusted", m)
		}
		body := bodyOf(packet)
		wrong := [][]byte{encode(m), New(Keys{Signing: otherKey}).Append(nil, m), withChecksum(append(body, 0x7f, 0, 0))}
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
		if packet := New(Keys{Signing: exampleKey}).Append(nil, &wire.Refusal{Cause: cause}); len(packet) > len(encode(&wire.Report{})) {
			t.Errorf("cause %d takes %d octets", cause, len(packet))
		}
	}
}

func TestADamagedSealedPacketIsRefused(t *testing.T) {
	codec, packet := New(Keys{Shared: exampleKey}), sealedGolden.packet()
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
	f.Add(sealedGolden.packet())
	f.Add(bodyOf(signedGolden.packet()))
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
		if _, err := codec.Decode(codec.sealer.seal(append(codec.sealer.begin(nil), input...), 0)); (err == nil) != (plainErr == nil) {
			t.Fatalf("sealed it gives %v, and plain %v", err, plainErr)
		}
	})
}
