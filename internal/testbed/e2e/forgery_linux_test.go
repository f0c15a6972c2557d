package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// forger sends well-formed packets from a lab host that has no key.
type forger struct {
	specSocket
	codec native.Codec
	count int
}

func newForger(t *testing.T, host *lab.Host) *forger {
	t.Helper()
	return &forger{specSocket: openSpecSocket(t, host, "0.0.0.0:0")}
}

// emit pauses now and then, so that the packets are read and not dropped.
func (f *forger) emit(packet []byte, to netip.AddrPort) {
	f.send(packet, to)
	f.count++
	if f.count%32 == 0 {
		time.Sleep(time.Millisecond)
	}
}

func (f *forger) forge(to netip.AddrPort, messages ...wire.Message) {
	for _, m := range messages {
		f.emit(f.codec.Append(nil, m), to)
	}
}

// overhear returns the next message of a type.
func overhear[M wire.Message](t *testing.T, s specSocket) (none M) {
	t.Helper()
	for range maxCaptured {
		if m, _ := new(native.Codec).Decode(s.next()); m != nil {
			if wanted, ok := m.(M); ok {
				return wanted
			}
		}
	}
	t.Fatalf("heard no %T", none)
	return none
}

func TestATrustingListenerOutlastsForgedBlocks(t *testing.T) {
	t.Parallel()
	for mode, flags := range map[string][]string{"two-way": {"--expect", "1"},
		"one-way": {"--one-way", "--repeat", "3"}} {
		t.Run(mode, func(t *testing.T) {
			longUnlessNamed(t, "two-way")
			lan := newLAN(t, lab.Options{Receivers: 2})
			shareKeys(t, lan)
			host, content := lan.Receivers[0], writeFile(t, lan.Server, "a", 2*mebibyte)
			ear := openSpecSocket(t, lan.Receivers[1], dataGroup.String())
			// Only the hashes can tell against blocks that come from the sender's own address.
			forgers := []*forger{newForger(t, lan.Receivers[1]), newForger(t, lan.Server)}
			listener := listen(t, host, with(trusting, "--count", "1")...)
			cfdpsrv(t, lan.Server, with(flags, with(signing, "send", "a", "--rate", "20M")...)...)
			ticket := overhear[*wire.Ticket](t, ear)
			number, layout := ticket.Number, ticket.Layout
			listener.prints("receiving")
			for stripe := range layout.Stripes() {
				forgers[stripe%2].forge(dataGroup,
					&wire.Block{Ticket: number, Stripe: stripe, Blocks: layout.Blocks(stripe), Symbol: 1,
						Data: make([]byte, layout.SymbolLen(stripe, 1))},
					&wire.Digests{Ticket: number, First: stripe, Hashes: make([]wire.Hash, 1)},
					&wire.Zeros{Ticket: number, Runs: []blockmap.Range{layout.All()}},
					&wire.Refusal{Ticket: number, Cause: wire.Cancelled})
			}
			listener.succeeds()
			wantFile(t, host, "inbox/a", content)
		})
	}
}

func TestAnOlderPushCannotBePlayedAgain(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	shareKeys(t, lan)
	host, f := lan.Receivers[0], newForger(t, lan.Receivers[1])
	older, newer := writeFile(t, lan.Server, "older", 20*kibibyte), writeFile(t, lan.Server, "newer", 20*kibibyte)
	tape := capture(t, lan.Receivers[1], dataPort)
	cfdpsrv(t, lan.Server, with(signing, "send", "older", "--name", "a", "--one-way", "--repeat", "2")...).succeeds()
	// The tape must end here: a restarted listener rightly takes the newest push again.
	packets := tape.stop()
	replay := func() {
		for _, packet := range packets {
			f.emit(packet, dataGroup)
		}
	}
	flags := with(trusting, "--on-exists", "replace")
	listener := listen(t, host, flags...)
	cfdpsrv(t, lan.Server, with(signing, "send", "newer", "--name", "a", "--expect", "1")...).succeeds()
	for range 2 {
		replay()
		listener.prints("a replay").interrupt().succeeds()
		wantFile(t, host, "inbox/a", newer)
		listener = listen(t, host, flags...)
	}
	listener.interrupt().succeeds()

	// It was the history that refused it, and no fault in the recording.
	listener = listen(t, host, with(flags, "--history", "fresh", "--count", "1")...)
	replay()
	listener.succeeds()
	wantFile(t, host, "inbox/a", older)
}

func TestASlowReplayCannotOvertakeANewerPush(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	shareKeys(t, lan)
	host, f := lan.Receivers[0], newForger(t, lan.Receivers[1])
	writeFile(t, lan.Server, "older", 20*kibibyte)
	newer, tape := writeFile(t, lan.Server, "newer", 20*kibibyte), capture(t, lan.Receivers[1], dataPort)
	cfdpsrv(t, lan.Server, with(signing, "send", "older", "--name", "a", "--one-way")...).succeeds()
	packets := tape.stop()
	listener := listen(t, host, with(trusting, "--on-exists", "replace", "--count", "2")...)
	f.emit(packets[0], dataGroup)
	listener.prints("receiving")
	cfdpsrv(t, lan.Server, with(signing, "send", "newer", "--name", "a", "--expect", "1")...).prints("sending")
	time.Sleep(time.Second) // for the newer to be put in place, if it is let in
	for _, packet := range packets {
		f.emit(packet, dataGroup)
	}
	listener.succeeds()
	wantFile(t, host, "inbox/a", newer)
}

func TestACarouselReplacesOnlyItsOwnFiles(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, own := lan.Receivers[0], writeFile(t, lan.Receivers[0], "inbox/a", 10*kibibyte)
	must(t, os.WriteFile(at(lan.Server, "a"), own, 0o644))
	listener := listen(t, host, "--count", "2")
	cfdpsrv(t, lan.Server, "send", "a", "--carousel", "--rate", "1M").prints("delivered")
	writeFile(t, lan.Server, "next", 10*kibibyte)
	must(t, os.Rename(at(lan.Server, "next"), at(lan.Server, "a")))
	listener.succeeds()
	wantFile(t, host, "inbox/a", own)
}

// capped starts a command that the kernel lets allocate no more than that, thread stacks and all.
func capped(t *testing.T, host *lab.Host, mebibytes int, program string, args ...string) command {
	t.Helper()
	script := fmt.Sprintf(`ulimit -s 1024 -d %d; GOMAXPROCS=2 exec "$0" "$@"`, mebibytes*kibibyte)
	return start(t, host, "bash", with(args, "-c", script, lab.Program(t, program))...)
}

func TestAListenerOutlastsAFlood(t *testing.T) {
	t.Parallel()
	t.Run("defaults", func(t *testing.T) { floodListener(t, 0) })
	// A file that claims to be all holes needs no room on the disk, so only --max-size bounds its hashes.
	t.Run("holes", func(t *testing.T) {
		testbed.OnlyLong(t)
		floodListener(t, 100<<30, "--max-size", "100G")
	})
}

func floodListener(t *testing.T, holes int64, flags ...string) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	host, f, content := lan.Receivers[0], newForger(t, lan.Receivers[1]), writeFile(t, lan.Server, "real", mebibyte)
	// Forged pushes that have brought a block keep their places until they time out.
	listener := capped(t, host, 256, "cfdpcln",
		with(flags, "listen", "--dir", inbox, "--timeout", "2s")...).prints("listening")
	layouts := []wire.Layout{
		{Size: 1 << 47, BlockSize: 1408, StripeBlocks: 128},
		{Size: 1 << 40, BlockSize: wire.MaxBlockSize, StripeBlocks: 255},
		{Size: 16 * mebibyte, BlockSize: 16, StripeBlocks: 1},
		{Size: 16 * mebibyte, BlockSize: 1408, StripeBlocks: 255},
		{Size: 16 * mebibyte, BlockSize: 16000, StripeBlocks: 255},
	}
	if holes > 0 {
		layouts = append(layouts, wire.Layout{Size: holes, BlockSize: 1408, StripeBlocks: 128})
	}
	for i := range uint32(sized(600, 10_000)) {
		// Half of the numbers come round again, so that hashes and blocks find a transfer that is open.
		number := 1 + i
		if i%2 == 0 {
			number = 1 + i/2%200
		}
		layout := layouts[int(number)%len(layouts)]
		stripe := i * 7919 % layout.Stripes()
		f.forge(dataGroup,
			&wire.Ticket{Number: number, Serial: wire.Serial{byte(number), byte(number >> 8)}, Layout: layout,
				Name: fmt.Sprint("forged", number), Push: true, Holes: min(holes, layout.Size)},
			&wire.Digests{Ticket: number, First: stripe, Hashes: make([]wire.Hash, wire.MaxDigests)},
			&wire.Zeros{Ticket: number, Runs: []blockmap.Range{{First: uint64(stripe), End: layout.All().End}}},
			&wire.Block{Ticket: number, Stripe: stripe, Blocks: layout.Blocks(stripe),
				Data: make([]byte, layout.SymbolLen(stripe, 0))})
	}
	listener.prints("receiving forged")
	cfdpsrv(t, lan.Server, "send", "real", "--expect", "1").succeeds()
	wantFile(t, host, "inbox/real", content)
	t.Logf("peak memory %d MiB; %d lines of log", listener.PeakRSS()/mebibyte, strings.Count(listener.Stderr(), "\n"))
}

func TestAServerOutlastsAFlood(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	host, f, content := lan.Receivers[0], newForger(t, lan.Receivers[1]), writeFile(t, lan.Server, "served/a", mebibyte)
	server := capped(t, lan.Server, 256, "cfdpsrv", "serve", served, "--rate", "50M").prints("serving")
	to := netip.AddrPortFrom(lan.Server.IP, controlPort)
	f.forge(to, &wire.Request{Nonce: 1, Name: "a"})
	ticket, long := overhear[*wire.Ticket](t, f.specSocket), strings.Repeat("x", wire.MaxText)
	for i := range uint32(sized(600, 10_000)) {
		id := wire.ReceiverID(i+1) << 32
		f.forge(to,
			&wire.Request{Nonce: i + 2, Name: fmt.Sprint("missing", i)}, &wire.ListRequest{Nonce: i + 2},
			&wire.Report{Ticket: ticket.Number, Receiver: id, Runs: []blockmap.Range{ticket.Layout.All()},
				Direct: wire.Direct{Wanted: i%2 == 0}},
			&wire.Receipt{Ticket: ticket.Number, Receiver: id + 1, Outcome: wire.Failed, Host: long, Detail: long})
	}
	server.prints(long)
	cfdpcln(t, host, "get", "a").succeeds()
	wantFile(t, host, "a", content)
	t.Logf("peak memory %d MiB; %d receipts", server.PeakRSS()/mebibyte, strings.Count(server.Stdout(), "\n"))
}
