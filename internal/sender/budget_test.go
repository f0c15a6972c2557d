package sender

import (
	"maps"
	"net/netip"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
)

func wantTrueCounts(t *testing.T, s *peerTable) {
	t.Helper()
	counts, text := map[Outcome]int{}, 0
	for _, p := range s.byID {
		counts[p.outcome]++
		text += p.text
	}
	maps.DeleteFunc(s.counts, func(_ Outcome, n int) bool { return n == 0 })
	if !maps.Equal(counts, s.counts) || text != s.text {
		t.Errorf("counted %v and %d bytes, and has %v and %d", s.counts, s.text, counts, text)
	}
}

func TestAFloodOfReceiptsIsBoundedAndSpoilsNoOtherTransfer(t *testing.T) {
	for _, outcome := range []Outcome{Failed, Delivered} {
		e, now := testEngine(new(native.Codec)), testTime
		for i, options := range []PushOptions{{}, {To: []string{"pc1"}}} {
			file, _ := testFile(byte(1 + i))
			if _, err := e.Push(now, file, PushRequest{Options: options}); err != nil {
				t.Fatal(err)
			}
		}
		flooded, other, budget := e.transfers.all[0], e.transfers.all[1], &e.transfers.budget
		// As if all but a little of the room were taken.
		const room = 1000
		budget.peers, budget.text = maxPeers-room, maxPeerText-10*wire.MaxText
		long, address := strings.Repeat("x", wire.MaxText), netip.MustParseAddr("10.0.0.9")
		receipt := nakagg.Receipt{Address: address, Outcome: string(outcome), Host: long, Detail: long, At: now}
		for i := range 10 * room {
			receipt.Receiver = wire.ReceiverID(1 + i/2)
			if told, news := flooded.conclude(now, receipt); news && told.Detail != long {
				t.Fatalf("receipt %d was passed on as %+v", i, told)
			}
		}
		for range 2 {
			other.conclude(now, nakagg.Receipt{Receiver: 1, Address: address, Outcome: string(Delivered), Host: "pc1",
				At: now})
		}
		if kept := len(flooded.peers.byID) + len(other.peers.byID); kept != room || budget.text > maxPeerText {
			t.Errorf("keeps %d peers and %d bytes", kept, budget.text)
		}
		wantTrueCounts(t, &flooded.peers)
		wantTrueCounts(t, &other.peers)
		verdict := flooded.push.verdict(now, true, keyNotice{})
		if !other.satisfied() || len(other.receipts()) != 1 || verdict == nil {
			t.Errorf("the other transfer has %+v, and the flooded one's verdict is %v", other.receipts(), verdict)
		}
		e.transfers.close(flooded)
		e.transfers.close(other)
		if budget.peers != maxPeers-room || budget.text != maxPeerText-10*wire.MaxText || len(budget.tables) > 0 {
			t.Errorf("the room was not given back: %+v", budget)
		}
	}
}
