package pace

import "time"

const (
	// answerBytes is a report that asks for nothing, with its headers.
	answerBytes = 104
	// backQueue is the least wait on the way back that is taken for a queue.
	backQueue = 40 * time.Millisecond
	// leastAnswers must arrive during such a wait, for it to show a rate.
	leastAnswers = 3
	// thinnest is the least that a way back is taken to carry: 16 kbit/s.
	thinnest = 16e3 / 8
	// backMemory is how long the highest reading stands: between one and two of these.
	backMemory = 5 * time.Second
	// While nothing queues, more is tried in steps of liftStep. At mostLift times the reading, that is forgotten.
	liftStep = 1.1
	mostLift = 8
)

// WayBack learns how much feedback the path to the sender carries, where that is little enough to matter.
//
// An answer that has waited in a queue shows that the link was busy for that long. So what arrived during its wait,
// arrived at the link's rate. The zero value is a way back that has shown no limit.
type WayBack struct {
	recent [64]arrival // a ring
	heard  int
	bytes  int
	lists  float64 // smoothed bytes in a packet

	queued   int           // answers in a row that had waited
	queue    time.Duration // the latest wait, or 0
	readings [2]float64    // the highest rate in this window and the one before
	windowAt time.Time
	lift     float64 // 0 while no limit is known
	liftedAt time.Time
}

// arrival is the count of bytes once a packet had come.
type arrival struct {
	at    time.Time
	bytes int
}

// Hear counts a packet of feedback, whose lists took that many bytes.
func (w *WayBack) Hear(at time.Time, lists int) {
	w.bytes += answerBytes + lists
	w.lists += (float64(lists) - w.lists) / 16
	w.recent[w.heard%len(w.recent)] = arrival{at, w.bytes}
	w.heard++
}

// Observe takes the path whose answer was the last packet heard.
func (w *WayBack) Observe(at time.Time, p *Path) {
	if p.seen < 2 {
		return
	}
	wait := p.backWait()
	if wait < backQueue+4*p.backward.jitter {
		w.queued, w.queue = 0, 0
		w.tryMore(at, p.RoundTrip())
		return
	}
	// One late answer may come from a busy machine.
	w.queued++
	if w.queued >= leastAnswers {
		w.queue = wait
		w.Full(at, wait)
	}
}

// Full says that the way back has been full for that long, up to the last packet heard.
func (w *WayBack) Full(at time.Time, span time.Duration) {
	rate, ok := w.rateOver(span)
	if !ok {
		return
	}
	// The highest reading counts. Where the queue is somebody else's, each reading is only what we have asked for.
	if at.Sub(w.windowAt) > backMemory {
		w.readings, w.windowAt = [2]float64{0, w.readings[0]}, at
	}
	w.readings[0] = max(w.readings[0], rate, thinnest)
	w.lift, w.liftedAt = 1, at
}

// rateOver is the rate of the packets that came within that time of the last.
func (w *WayBack) rateOver(span time.Duration) (rate float64, ok bool) {
	back := func(n int) arrival { return w.recent[(w.heard-1-n)%len(w.recent)] }
	n := 0
	for n+1 < min(w.heard, len(w.recent)) && (n < leastAnswers || back(0).at.Sub(back(n).at) < span) {
		n++
	}
	took := back(0).at.Sub(back(n).at)
	if n < leastAnswers || took <= 0 || took > 4*span {
		return 0, false
	}
	return float64(back(0).bytes-back(n).bytes) / took.Seconds(), true
}

func (w *WayBack) tryMore(now time.Time, roundTrip time.Duration) {
	if w.lift == 0 || now.Sub(w.liftedAt) < max(2*roundTrip, time.Second/2) {
		return
	}
	w.lift, w.liftedAt = w.lift*liftStep, now
	if w.lift > mostLift {
		w.lift, w.readings = 0, [2]float64{}
	}
}

// Spacing is the time that an answer which asks for nothing should have to itself, and that for the usual packet.
// Both are 0 where no limit is known, and longer while a queue stands, so that this drains.
func (w *WayBack) Spacing() (bare, usual time.Duration) {
	if w.lift == 0 {
		return 0, 0
	}
	perByte := float64(time.Second+min(w.queue, time.Second)) / (w.lift * max(w.readings[0], w.readings[1]))
	return time.Duration(perByte * answerBytes), time.Duration(perByte * (answerBytes + w.lists))
}
