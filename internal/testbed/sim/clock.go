package sim

import "time"

// WindowsTick is the usual step of the system's clock on Windows.
const WindowsTick = 15625 * time.Microsecond

// readTime lies between a receiver's two looks at its clock for one packet. A coarse clock shows it as nothing,
// and now and then as a whole tick.
const readTime = 50 * time.Microsecond

// now is what the host's clock shows.
func (h *Host) now() time.Time {
	return h.clockAt(h.sim.Now())
}

// arrival is the stamp on a packet that the receiver is given now.
func (h *Host) arrival() time.Time {
	if h.Tick == 0 {
		return h.sim.Now()
	}
	return h.clockAt(h.sim.Now().Add(-readTime))
}

// clockAt is what the host's clock shows at a true time. No two hosts tick together.
func (h *Host) clockAt(t time.Time) time.Time {
	if h.Tick == 0 {
		return t
	}
	phase := h.Tick * time.Duration(h.Address.Addr().As16()[15]) * 37 / 256
	return t.Add(phase).Truncate(h.Tick).Add(-phase)
}

// whenClockShows is the true time at which the host's clock reaches a deadline.
func (h *Host) whenClockShows(deadline time.Time) time.Time {
	if shown := h.clockAt(deadline); shown.Before(deadline) {
		return shown.Add(h.Tick)
	}
	return deadline
}
