package receiver_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

func TestAWrongBlockWithARightChecksumIsFoundAndFetchedAgain(t *testing.T) {
	for _, hearsDigests := range []bool{true, false} {
		s := sim.New(t, 1)
		s.AddFile("f", 2*sim.MiB)
		h := sim.Listen(s.AddHosts(1, simnet.Link{}))[0]
		wrong := 0
		h.Alter(func(b *wire.Block) bool {
			if b.Symbol == 5 && wrong < 3 {
				b.Data[0] ^= 1
				wrong++
			}
			return true
		})
		if altered, codec := h.Deliver, s.NewCodec(); !hearsDigests {
			h.Deliver = func(packet []byte) {
				m, _ := codec.Decode(packet)
				if _, digests := m.(*wire.Digests); !digests || s.Elapsed() > time.Second {
					altered(packet)
				}
			}
		}
		s.Push("f", sender.PushOptions{Expect: 1})
		s.Await(s.Hosts, 1, time.Minute)
		if wrong != 3 {
			t.Errorf("%d blocks were altered", wrong)
		}
	}
}

func TestATrustingReceiverTakesNothingUnsigned(t *testing.T) {
	for _, signing := range [][]byte{nil, bytes.Repeat([]byte{9}, 32)} {
		s := sim.New(t, 1)
		s.UseKeys(false, true)
		s.NewServerCodec = func() wire.Codec { return native.New(native.Keys{Signing: signing}) }
		s.AddFile("f", sim.MiB)
		listener, getter := sim.Listen(s.AddHosts(1, simnet.Link{}))[0], s.AddHosts(1, simnet.Link{})[0]
		s.Push("f", sender.PushOptions{})
		getter.Get("f")
		s.Idle(5 * time.Second)
		if listener.Delivered+getter.Delivered+len(listener.Disk.Parts)+len(getter.Disk.Parts) > 0 ||
			!errors.Is(getter.Failure, receiver.ErrUntrusted) || len(listener.Warnings) == 0 {
			t.Errorf("get: %v; listen: %q", getter.Failure, listener.Warnings)
		}
	}
}

func TestATrustingReceiverRecoversFromForgedBlocksAndHashes(t *testing.T) {
	for _, oneWay := range []bool{false, true} {
		s := sim.New(t, 1)
		s.UseKeys(false, true)
		s.Rate = 50 * sim.Mbit
		s.AddFile("f", 4*sim.MiB)
		h := sim.Listen(s.AddHosts(1, simnet.Link{}))[0]
		codec, forged := new(native.Codec), 0
		h.Deliver = func(packet []byte) {
			if m, _ := codec.Decode(slices.Clone(packet)); s.Elapsed() < 300*ms && s.Chance(0.05) {
				if block, ok := m.(*wire.Block); ok {
					block.Data[3] ^= 1
					h.Handle(codec.Append(nil, block))
					h.Handle(codec.Append(nil, &wire.Digests{Ticket: block.Ticket, Hashes: make([]wire.Hash, 8)}))
					h.Handle(codec.Append(nil, &wire.Refusal{Ticket: block.Ticket, Cause: wire.Cancelled}))
					forged++
				}
			}
			h.Handle(packet)
		}
		options := sender.PushOptions{OneWay: oneWay}
		if oneWay {
			options.Repeat = 3
		}
		s.Push("f", options)
		s.Await(s.Hosts, 1, time.Minute)
		if forged < 20 {
			t.Errorf("only %d forgeries", forged)
		}
	}
}

func TestAWrongKeyIsNamed(t *testing.T) {
	right, wrong := native.Keys{Shared: bytes.Repeat([]byte{1}, 32)}, native.Keys{Shared: bytes.Repeat([]byte{2}, 32)}
	for _, c := range []struct {
		server, client native.Keys
		want           error
	}{{right, wrong, wire.ErrWrongKey}, {right, native.Keys{}, wire.ErrNeedsKey}, {native.Keys{}, right,
		wire.ErrNotSealed}} {
		s := sim.New(t, 1)
		s.NewServerCodec = func() wire.Codec { return native.New(c.server) }
		s.NewCodec = func() wire.Codec { return native.New(c.client) }
		s.AddFile("f", 1000)
		listener, getter := sim.Listen(s.AddHosts(1, simnet.Link{}))[0], s.AddHosts(1, simnet.Link{})[0]
		s.Push("f", sender.PushOptions{})
		getter.Get("f")
		s.Idle(2 * time.Second)
		if !errors.Is(getter.Failure, c.want) || len(listener.Warnings) == 0 ||
			!strings.Contains(listener.Warnings[0], c.want.Error()) {
			t.Errorf("want %q; get: %v; listen: %q", c.want, getter.Failure, listener.Warnings)
		}
	}
}
