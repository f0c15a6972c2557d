package wire

import "time"

// This file has the messages by which a sender finds the faster way to a receiver, and moves it there.

// Order is what a Steer asks of a receiver.
type Order uint8

// Orders. A receiver ignores any that it does not know.
const (
	TimeTrain Order = iota // answer the last packet of this train with a Timing
	ToUnicast
	ToGroup
)

// Steer goes by unicast to a receiver whose reports say that it is Steerable.
type Steer struct {
	Ticket  uint32
	Order   Order
	Cookie  uint64
	Train   uint16 // numbers a run of these that leave back to back
	Left    int    // how many more the train has
	Padding int    // bytes that only make the packet longer
}

// Timing says how a train arrived.
type Timing struct {
	Ticket  uint32
	Cookie  uint64
	Train   uint16
	Packets int           // that arrived
	Span    time.Duration // from the first of them to the last
	Longest time.Duration // of the gaps between them
}

func (*Steer) message()  {}
func (*Timing) message() {}
