package simnet

import (
	"slices"
	"time"
)

// headers is what Ethernet, IPv4 and UDP add to a packet.
const headers = 42

// Link is one direction of one hop. The zero value passes everything at once. Fields may change during a run.
type Link struct {
	Rate    float64       // bits a second; 0 is unlimited
	Buffer  time.Duration // what would wait longer than this is dropped; 0 is unlimited
	Policed bool          // what Buffer admits passes at once, so that no queue shows
	Delay   time.Duration
	Jitter  time.Duration // up to this much more, at random
	Reorder bool          // jitter may let a packet overtake

	Loss      float64       // share of packets
	Burst     float64       // mean length of a run of lost packets; 0 makes losses independent
	Outage    time.Duration // if set, the loss comes as outages this long, which begin at random
	Duplicate float64
	Corrupt   float64
	Down      bool

	Packets, Bytes int64 // offered to the link, headers included
	Lost           int64 // packets, to Loss

	busyUntil time.Duration
	lastOut   time.Duration
	losing    bool
	outageAt  time.Duration // when the next outage begins, or the present one began
}

// Backlog is how long a packet that came now would wait.
func (l *Link) Backlog(w *World) time.Duration {
	return max(l.busyUntil-w.elapsed, 0)
}

// Send passes a packet over the link. Neither side may change the packet afterwards.
func (l *Link) Send(w *World, packet []byte, deliver func([]byte)) {
	l.Packets++
	l.Bytes += int64(len(packet) + headers)
	wait := l.Delay
	if l.Rate > 0 {
		if l.Buffer > 0 && l.Backlog(w) > l.Buffer {
			return
		}
		seconds := float64(8*(len(packet)+headers)) / l.Rate
		l.busyUntil = max(l.busyUntil, w.elapsed) + time.Duration(seconds*float64(time.Second))
		if !l.Policed {
			wait += l.Backlog(w)
		}
	}
	if l.Down {
		return
	}
	if l.loses(w) {
		l.Lost++
		return
	}
	if l.Jitter > 0 {
		wait += w.Within(l.Jitter)
		if !l.Reorder {
			wait = max(wait, l.lastOut-w.elapsed)
			l.lastOut = w.elapsed + wait
		}
	}
	if w.Chance(l.Corrupt) {
		packet = damage(w, packet)
	}
	if w.Chance(l.Duplicate) {
		l.deliverAfter(w, wait+w.Within(l.Jitter), packet, deliver)
	}
	if wait == 0 {
		deliver(packet) // no event, so that ten thousand receivers stay cheap
	} else {
		l.deliverAfter(w, wait, packet, deliver)
	}
}

func (l *Link) deliverAfter(w *World, wait time.Duration, packet []byte, deliver func([]byte)) {
	w.After(wait, func() { deliver(packet) })
}

func (l *Link) inOutage(w *World) bool {
	between := func() time.Duration {
		return 1 + time.Duration(w.Random.ExpFloat64()*float64(l.Outage)*(1-l.Loss)/l.Loss)
	}
	if l.outageAt == 0 {
		l.outageAt = w.elapsed + between()
	}
	for l.outageAt+l.Outage <= w.elapsed {
		l.outageAt += l.Outage + between()
	}
	return l.outageAt <= w.elapsed
}

// loses is Gilbert's two-state model, unless the link has outages.
func (l *Link) loses(w *World) bool {
	switch {
	case l.Outage > 0 && l.Loss > 0:
		return l.inOutage(w)
	case l.Burst <= 1, l.Burst*(1-l.Loss) < l.Loss: // at such a loss, even independent losses make longer runs
		return w.Chance(l.Loss)
	case l.losing:
		l.losing = !w.Chance(1 / l.Burst)
	default:
		l.losing = w.Chance(l.Loss / (1 - l.Loss) / l.Burst)
	}
	return l.losing
}

func damage(w *World, packet []byte) []byte {
	at := w.Random.IntN(len(packet))
	if w.Chance(0.5) {
		return packet[:max(at, 1)]
	}
	packet = slices.Clone(packet)
	packet[at] ^= 1 << w.Random.IntN(8)
	return packet
}
