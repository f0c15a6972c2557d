package simnet

import (
	"bytes"
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"
)

const sent = 20000

type arrival struct {
	at     time.Duration
	packet []byte
}

func never() bool { return false }

// numbered returns a packet that is 1,000 bits on the wire.
func numbered(n int) []byte {
	return binary.BigEndian.AppendUint32(make([]byte, 125-headers-4), uint32(n))
}

// burst offers a link all its packets at once.
func burst(seed uint64, link Link) (arrivals []arrival) {
	w := New(seed)
	for n := range sent {
		link.Send(w, numbered(n), func(packet []byte) { arrivals = append(arrivals, arrival{w.Elapsed(), packet}) })
	}
	w.Run(time.Hour, never)
	return arrivals
}

func TestLinksDoWhatTheySay(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		link      Link
		share     float64
		last      time.Duration
		reordered bool
	}{
		"plain":       {Link{}, 1, 0, false},
		"delay":       {Link{Delay: 5 * ms}, 1, 5 * ms, false},
		"rate":        {Link{Rate: 1e6}, 1, sent * ms, false},
		"buffer":      {Link{Rate: 1e6, Buffer: sent / 2 * ms}, 0.5, sent / 2 * ms, false},
		"policed":     {Link{Rate: 1e6, Buffer: sent / 2 * ms, Policed: true}, 0.5, 0, false},
		"jitter":      {Link{Jitter: ms}, 1, ms, false},
		"reorder":     {Link{Jitter: ms, Reorder: true}, 1, ms, true},
		"loss":        {Link{Loss: 0.2}, 0.8, 0, false},
		"bursts":      {Link{Loss: 0.2, Burst: 5}, 0.8, 0, false},
		"heavy loss":  {Link{Loss: 0.9, Burst: 2}, 0.1, 0, false},
		"bursty dead": {Link{Loss: 1, Burst: 5}, 0, 0, false},
		"duplicate":   {Link{Duplicate: 0.3}, 1.3, 0, true},
		"down":        {Link{Down: true}, 0, 0, false},
	} {
		got := burst(1, c.link)
		var last time.Duration
		if len(got) > 0 {
			last = got[len(got)-1].at
		}
		share := float64(len(got)) / sent
		ordered := slices.IsSortedFunc(got, func(a, b arrival) int { return bytes.Compare(a.packet, b.packet) })
		if math.Abs(share-c.share) > 0.02 || (last-c.last).Abs() > c.last/100 || ordered == c.reordered {
			t.Errorf("%s: share %.3f, last at %v, in order %v", name, share, last, ordered)
		}
	}
}

func TestBurstsHaveTheirMeanLength(t *testing.T) {
	got, gaps := burst(1, Link{Loss: 0.2, Burst: 5}), 0
	number := func(a arrival) uint32 { return binary.BigEndian.Uint32(a.packet[len(a.packet)-4:]) }
	for i := 1; i < len(got); i++ {
		if number(got[i]) != number(got[i-1])+1 {
			gaps++
		}
	}
	if mean := float64(sent-len(got)) / float64(gaps); math.Abs(mean-5) > 0.5 {
		t.Errorf("mean burst %.2f", mean)
	}
}

func TestCorruptionChangesEveryPacket(t *testing.T) {
	got := burst(1, Link{Corrupt: 1})
	for n := range sent {
		if bytes.Equal(got[n].packet, numbered(n)) {
			t.Fatalf("packet %d is intact", n)
		}
	}
}

func TestTheSeedDecidesTheRun(t *testing.T) {
	link := Link{Rate: 1e6, Jitter: time.Second, Reorder: true, Loss: 0.1, Burst: 3, Duplicate: 0.1, Corrupt: 0.1}
	if first := burst(1, link); !reflect.DeepEqual(first, burst(1, link)) || reflect.DeepEqual(first, burst(2, link)) {
		t.Error("runs must be equal for one seed, and differ for two")
	}
}

func TestAlarmRunsOnceAtItsEarliestTime(t *testing.T) {
	w := New(1)
	var rang []time.Duration
	alarm := w.NewAlarm(func() { rang = append(rang, w.Elapsed()) })
	for _, wait := range []time.Duration{3, 1, 2} {
		alarm.Set(w.Now().Add(wait * time.Second))
	}
	w.Run(time.Minute, never)
	if !slices.Equal(rang, []time.Duration{time.Second}) {
		t.Errorf("rang at %v", rang)
	}
}

func TestTimeNeverRunsBackwards(t *testing.T) {
	w := New(1)
	w.Run(time.Minute, never)
	w.Run(time.Second, never)
	if w.Elapsed() != time.Minute {
		t.Errorf("the clock shows %v", w.Elapsed())
	}
}
