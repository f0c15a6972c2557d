// Package pace decides how fast a sender may go. A Bucket holds a rate, a Path learns what one receiver
// can take, and a Governor finds the rate for a group. Rates are bytes a second on the wire.
package pace

import "time"

// frame is a full Ethernet frame: the unit of "a few packets".
const frame = 1514

const (
	// maxBurst is the most that leaves at once.
	maxBurst = 2 * time.Millisecond
	// quantum is the least worth waking for. It stays under a millisecond, which is Go's timer step.
	quantum = 750 * time.Microsecond
	// A sender that wakes late may make up this much, at catchUp times the rate on top.
	// Without that, every scheduling delay over maxBurst would be lost for good.
	maxArrears = 15 * time.Millisecond
	catchUp    = 0.2
)

// Bucket paces packets to a rate. The zero value lets one packet go at once.
type Bucket struct {
	// Burst is the most that may leave at once, if more than maxBurst may.
	Burst time.Duration

	rate    float64
	tokens  float64 // bytes that may be sent; below zero after an overdraft
	arrears float64 // bytes that did not fit into the bucket, and may still be made up
	filled  time.Time
}

// Refill brings the bucket up to now, and sets the rate from here on.
func (b *Bucket) Refill(now time.Time, rate float64) {
	if b.rate > 0 && now.After(b.filled) {
		earned := b.rate * now.Sub(b.filled).Seconds()
		repaid := min(b.arrears, earned*catchUp)
		b.tokens += earned + repaid
		b.arrears -= repaid
	}
	// Spending may overdraw by one packet, which counts towards the burst.
	if excess := b.tokens - max(rate*max(b.Burst, maxBurst).Seconds()-frame, 2*frame); excess > 0 {
		b.tokens -= excess
		b.arrears = min(b.arrears+excess, rate*maxArrears.Seconds())
	}
	if rate < 0.9*b.rate {
		b.arrears = 0 // whoever lowered the rate wants less sent, and not later
	}
	if b.rate == 0 {
		b.tokens = max(rate*quantum.Seconds()-frame, 0)
	}
	b.rate, b.filled = rate, now
}

// Wait is how long from the last Refill until a batch is worth starting.
func (b *Bucket) Wait() time.Duration {
	lack := max(b.rate*quantum.Seconds()-frame, 0) - b.tokens
	if lack <= 0 {
		return 0
	}
	return time.Duration(lack/b.rate*float64(time.Second)) + time.Microsecond
}

// Open reports whether a batch may take one more packet.
func (b *Bucket) Open() bool {
	return b.tokens >= 0
}

// Spend takes a packet's bytes out of the bucket.
func (b *Bucket) Spend(bytes int) {
	b.tokens -= float64(bytes)
}

// Rest says that the sender has nothing to send, so that the time is not made up later.
func (b *Bucket) Rest() {
	b.arrears, b.tokens = 0, min(b.tokens, max(b.rate*maxBurst.Seconds()-frame, 2*frame))
}
