package server

import (
	"maps"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

func wantTrueCounts(t *testing.T, j *job) {
	t.Helper()
	counts, text := map[Outcome]int{}, 0
	for _, p := range j.peers {
		counts[p.outcome]++
		text += p.text
	}
	maps.DeleteFunc(j.counts, func(_ Outcome, n int) bool { return n == 0 })
	if !maps.Equal(counts, j.counts) || text != j.text {
		t.Errorf("counted %v and %d bytes, and holds %v and %d", j.counts, j.text, counts, text)
	}
}

func TestAFloodOfReceiptsIsBoundedAndSpoilsNoOtherJob(t *testing.T) {
	for _, outcome := range []Outcome{Failed, Delivered} {
		s := newSim(t, 1)
		s.addFile("flooded", 1000)
		s.addFile("other", 1000)
		s.push("flooded", PushOptions{})
		s.push("other", PushOptions{To: []string{"pc1"}})
		flooded, other, roll := s.engine.jobs[0], s.engine.jobs[1], &s.engine.roll
		// As if all but a little of the room were taken.
		const room = 1000
		roll.peers, roll.text = maxPeers-room, maxPeerText-10*wire.MaxText
		now, long := time.Now(), strings.Repeat("x", wire.MaxText)
		receipt := nakagg.Receipt{Address: netip.MustParseAddr("10.0.0.9"), Outcome: string(outcome), Host: long, Detail: long, At: now}
		for i := range 10 * room {
			receipt.Receiver = wire.ReceiverID(1 + i/2)
			if told, news := flooded.conclude(now, receipt); news && told.Detail != long {
				t.Fatalf("receipt %d was passed on as %+v", i, told)
			}
		}
		for range 2 {
			other.conclude(now, nakagg.Receipt{Receiver: 1, Address: receipt.Address, Outcome: string(Delivered), Host: "pc1", At: now})
		}
		if held := len(flooded.peers) + len(other.peers); held != room || roll.text > maxPeerText {
			t.Errorf("holds %d peers and %d bytes", held, roll.text)
		}
		wantTrueCounts(t, flooded)
		wantTrueCounts(t, other)
		if !other.satisfied() || len(other.receipts()) != 1 || s.engine.verdict(now, flooded, true) == nil {
			t.Errorf("the other job has %+v, and the flooded one's verdict is %v", other.receipts(), s.engine.verdict(now, flooded, true))
		}
		s.engine.remove(flooded)
		s.engine.remove(other)
		if roll.peers != maxPeers-room || roll.text != maxPeerText-10*wire.MaxText || len(roll.jobs) > 0 {
			t.Errorf("the room was not given back: %+v", roll)
		}
	}
}
