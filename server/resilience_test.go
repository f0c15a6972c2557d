package server

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func simKeys(seal, sign bool) (server, client native.Keys) {
	if seal {
		server.Shared = bytes.Repeat([]byte{1}, 32)
		client.Shared = server.Shared
	}
	if sign {
		server.Signing = bytes.Repeat([]byte{2}, 32)
		client.Trusted = [][]byte{ed25519.NewKeyFromSeed(server.Signing).Public().(ed25519.PublicKey)}
	}
	return server, client
}

func (s *sim) useKeys(seal, sign bool) {
	server, client := simKeys(seal, sign)
	s.newServerCodec = func() wire.Codec { return native.New(server) }
	s.newCodec = func() wire.Codec { return native.New(client) }
}

func TestOneCrashAtEachEndCostsLittle(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 50 * mbit
	s.addFile("f", 32*mib)
	s.start()
	h := s.addHosts(1, link{Loss: 0.01})[0]
	h.get("f")
	s.After(1900*ms, func() { h.receiver = nil })
	s.After(2000*ms, func() { h.get("f") })
	s.After(4000*ms, func() { s.engine = nil })
	s.After(5000*ms, s.start)
	s.await(s.hosts, 1, time.Minute)
	if cost := s.cost(32 * mib); cost > 1.15 {
		t.Errorf("cost %.3f", cost)
	}
}

func TestAOneWayReceiverKeepsItsUnfinishedStripesOverARestart(t *testing.T) {
	s := oneWaySim(t, 1, 16*mib, 1, link{Loss: 0.01})
	h := listen(s.hosts)[0]
	// It hears the first 60% of one pass and the last 50% of the next, so neither is enough alone.
	s.After(2500*ms, func() { h.receiver = nil })
	s.After(6200*ms, func() { listen(s.hosts) })
	s.push("f", PushOptions{OneWay: true, Parity: 0.2, Repeat: 2})
	s.await(s.hosts, 1, 9*time.Second)
}

func TestAReceiverThatMulticastDoesNotReachGetsUnicast(t *testing.T) {
	for _, pull := range []bool{true, false} {
		s := newSim(t, 1)
		s.out.Rate = 100 * mbit
		s.addFile("f", 4*mib)
		s.start()
		deaf, hearing := s.addHosts(1, link{Loss: 0.05})[0], s.addHosts(1, link{Loss: 0.3})[0]
		deaf.noMulticast = true
		if pull {
			deaf.get("f")
			hearing.get("f")
		} else {
			listen(s.hosts)
			s.push("f", PushOptions{})
		}
		s.await(s.hosts, 1, 3*time.Second)
		if len(deaf.warnings) == 0 || !strings.Contains(deaf.warnings[0], "unicast") || len(hearing.warnings) > 0 {
			t.Errorf("pull %v: warnings %q and %q", pull, deaf.warnings, hearing.warnings)
		}
	}
}

func TestAPathWithASmallerMTUGetsBlocksInPieces(t *testing.T) {
	for _, mtu := range []int{1400, 1280, 576} {
		s := newSim(t, 1)
		s.out.Rate = 100 * mbit
		s.addFile("f", 4*mib)
		h := listen(s.addHosts(3, link{Loss: 0.01}))[0]
		h.deliver = func(packet []byte) {
			if len(packet)+28 <= mtu {
				h.handle(packet)
			}
		}
		s.push("f", PushOptions{})
		s.await(s.hosts, 1, 5*time.Second)
		t.Logf("MTU %d: %v", mtu, s.Elapsed())
	}
}

func TestNothingLargeGoesToAnAddressThatHasNotProvedItself(t *testing.T) {
	s := newSim(t, 1)
	s.useKeys(false, true)
	s.addFile("f", mib)
	s.start()
	victim := s.addHosts(1, link{})[0]
	victim.noMulticast, victim.noBroadcast = true, true
	number := s.ticketFor("f", PushOptions{}).Ticket().Number
	all := []blockmap.Range{{End: 6}}
	for _, m := range []wire.Message{
		&wire.Report{Ticket: number}, &wire.Request{Nonce: 1, Name: "f"}, &wire.Request{Nonce: 1, Name: "nothing"},
		&wire.Report{Ticket: number, Receiver: 1, Runs: all, Direct: wire.Direct{Wanted: true}},
		&wire.Report{Ticket: number, Receiver: 1, Runs: all, Direct: wire.Direct{Wanted: true, Cookie: 12345}},
		&wire.Receipt{Ticket: number, Receiver: 1}, &wire.Bundle{},
	} {
		packet, before := new(native.Codec).Append(nil, m), victim.in.Octets
		s.toServer(packet, victim.address)
		s.idle(5 * time.Second)
		if answer := victim.in.Octets - before; answer > int64(len(packet)+42) {
			t.Errorf("%T of %d bytes drew %d", m, len(packet)+42, answer)
		}
	}
}

func TestAClientThatAsksForEverStarvesNobody(t *testing.T) {
	s := newSim(t, 1)
	s.out.Rate = 20 * mbit
	s.addFile("f", 8*mib)
	listen(s.addHosts(2, link{Loss: 0.02}))
	s.push("f", PushOptions{Expect: 2})
	pest := netip.MustParseAddrPort("10.9.9.9:9")
	report := &wire.Report{Ticket: s.engine.jobs[0].file.Ticket().Number, Receiver: 7, Digests: blockmap.Range{End: 47}}
	for stripe := range uint32(40) {
		report.Wants = append(report.Wants, wire.Want{Stripe: stripe, Need: 30, Blocks: blockmap.Span(0, 30)})
	}
	for i := range 20_000 {
		s.After(time.Duration(i)*ms, func() { s.toServer(new(native.Codec).Append(nil, report), pest) })
	}
	if got := efficiency(8*mib, 20*mbit, 0.02, 0, s.await(s.hosts, 1, 20*time.Second)); got < 0.3 {
		t.Errorf("efficiency %.2f", got)
	}
}

func TestATrustingReceiverTakesNothingUnsigned(t *testing.T) {
	for _, signing := range [][]byte{nil, bytes.Repeat([]byte{9}, 32)} {
		s := newSim(t, 1)
		s.useKeys(false, true)
		s.newServerCodec = func() wire.Codec { return native.New(native.Keys{Signing: signing}) }
		s.addFile("f", mib)
		listener, getter := listen(s.addHosts(1, link{}))[0], s.addHosts(1, link{})[0]
		s.push("f", PushOptions{})
		getter.get("f")
		s.idle(5 * time.Second)
		if listener.delivered+getter.delivered+len(listener.parts)+len(getter.parts) > 0 ||
			!errors.Is(getter.failure, receiver.ErrUntrusted) || len(listener.warnings) == 0 {
			t.Errorf("get: %v; listen: %q", getter.failure, listener.warnings)
		}
	}
}

func TestATrustingReceiverRecoversFromForgedBlocksAndHashes(t *testing.T) {
	for _, oneWay := range []bool{false, true} {
		s := newSim(t, 1)
		s.useKeys(false, true)
		s.rate = 50 * mbit
		s.addFile("f", 4*mib)
		h := listen(s.addHosts(1, link{}))[0]
		codec, forged := new(native.Codec), 0
		h.deliver = func(packet []byte) {
			if m, _ := codec.Decode(slices.Clone(packet)); s.Elapsed() < 300*ms && s.Chance(0.05) {
				if block, ok := m.(*wire.Block); ok {
					block.Data[3] ^= 1
					h.handle(codec.Append(nil, block))
					h.handle(codec.Append(nil, &wire.Digests{Ticket: block.Ticket, Hashes: make([]wire.Hash, 8)}))
					h.handle(codec.Append(nil, &wire.Refusal{Ticket: block.Ticket, Cause: wire.Cancelled}))
					forged++
				}
			}
			h.handle(packet)
		}
		options := PushOptions{OneWay: oneWay}
		if oneWay {
			options.Repeat = 3
		}
		s.push("f", options)
		s.await(s.hosts, 1, time.Minute)
		if forged < 20 {
			t.Errorf("only %d forgeries", forged)
		}
	}
}

func TestEncryptionShowsNothingAndRepeatsNoNonce(t *testing.T) {
	s := newSim(t, 1)
	s.useKeys(true, true)
	s.addFile("a-secret-name", mib)
	seen := map[string]bool{}
	s.tap = func(packet []byte) {
		header := string(packet[:17])
		if seen[header] || bytes.Contains(packet, []byte("secret")) || bytes.Contains(packet, s.files["a-secret-name"].data[:16]) {
			t.Fatalf("% x repeats or leaks", header)
		}
		seen[header] = true
	}
	for range 2 {
		s.start()
		h := s.addHosts(1, link{Loss: 0.05})[0]
		h.get("a-secret-name")
		s.await([]*host{h}, 1, time.Minute)
	}
}

func TestAWrongKeyIsNamed(t *testing.T) {
	right, wrong := native.Keys{Shared: bytes.Repeat([]byte{1}, 32)}, native.Keys{Shared: bytes.Repeat([]byte{2}, 32)}
	for _, c := range []struct {
		server, client native.Keys
		want           error
	}{{right, wrong, wire.ErrWrongKey}, {right, native.Keys{}, wire.ErrNeedsKey}, {native.Keys{}, right, wire.ErrNotSealed}} {
		s := newSim(t, 1)
		s.newServerCodec = func() wire.Codec { return native.New(c.server) }
		s.newCodec = func() wire.Codec { return native.New(c.client) }
		s.addFile("f", 1000)
		listener, getter := listen(s.addHosts(1, link{}))[0], s.addHosts(1, link{})[0]
		s.push("f", PushOptions{})
		getter.get("f")
		s.idle(2 * time.Second)
		if !errors.Is(getter.failure, c.want) || len(listener.warnings) == 0 || !strings.Contains(listener.warnings[0], c.want.Error()) {
			t.Errorf("want %q; get: %v; listen: %q", c.want, getter.failure, listener.warnings)
		}
	}
}
