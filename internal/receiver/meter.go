package receiver

import "math"

const (
	// lossHorizon is over how many packets recent loss is taken.
	lossHorizon = 512
	// maxWeight keeps one outage from looking like lasting loss.
	maxWeight = lossHorizon / 2
)

// lossMeter compares the packets that polls say were sent with those that arrived.
type lossMeter struct {
	started        bool
	sent, received uint32

	recentSent, recentLost float64
	allSent, allLost       float64
}

func (m *lossMeter) update(sent, received uint32) {
	// A count that went backwards is a restarted sender's.
	if packets := float64(int32(sent - m.sent)); m.started && packets > 0 {
		lost := packets - float64(received-m.received)
		weight := min(packets, maxWeight)
		decay := math.Exp(-weight / lossHorizon)
		m.recentSent = m.recentSent*decay + weight
		m.recentLost = m.recentLost*decay + weight*max(lost/packets, -1)
		m.allSent, m.allLost = m.allSent+packets, m.allLost+lost
	}
	m.started, m.sent, m.received = true, sent, received
}

func (m *lossMeter) recent() float64 {
	return max(m.recentLost, 0) / max(m.recentSent, 1)
}

func (m *lossMeter) overall(hostDrops uint32) float64 {
	return max(m.allLost-float64(hostDrops), 0) / max(m.allSent, 1)
}
