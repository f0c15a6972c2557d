package simnet

import "time"

// Air is one radio channel behind an access point. Multicast goes at a low basic rate and unicast faster, and each
// takes time from the other.
type Air struct {
	BasicRate, Rate float64 // bits a second
	Queue           int     // packets that may wait for the group, and for each station

	GroupTime time.Duration // for which multicast has had the air

	queues map[any]*[]frame
	turns  []*[]frame // the queues that have frames, in the order of their turns
	busy   bool
}

type frame struct {
	airtime time.Duration
	deliver func()
}

// Send queues a packet for a station, or for the group if that is nil. The queues take turns, a packet at a time.
func (a *Air) Send(w *World, station any, packet []byte, deliver func()) {
	if a.queues == nil {
		a.queues = map[any]*[]frame{}
	}
	queue := a.queues[station]
	if queue == nil {
		queue = new([]frame)
		a.queues[station] = queue
	}
	if len(*queue) >= a.Queue {
		return
	}
	airtime := func(rate float64) time.Duration {
		return time.Duration(float64(8*(len(packet)+headers)) / rate * float64(time.Second))
	}
	f := frame{airtime(a.Rate), deliver}
	if station == nil {
		f.airtime = airtime(a.BasicRate)
		a.GroupTime += f.airtime
	}
	if len(*queue) == 0 {
		a.turns = append(a.turns, queue)
	}
	*queue = append(*queue, f)
	if !a.busy {
		a.transmit(w)
	}
}

func (a *Air) transmit(w *World) {
	a.busy = len(a.turns) > 0
	if !a.busy {
		return
	}
	queue := a.turns[0]
	f := (*queue)[0]
	a.turns, *queue = a.turns[1:], (*queue)[1:]
	if len(*queue) > 0 {
		a.turns = append(a.turns, queue)
	}
	w.After(f.airtime, func() {
		f.deliver()
		a.transmit(w)
	})
}
