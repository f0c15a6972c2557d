package main

import "time"

const (
	mebibyte   = 1 << 20
	frameBytes = 1514
	udpPayload = 1472
)

// course is a network and a file to deliver over it.
type course struct {
	name          string
	receivers     int
	size          int64
	mbit          int64         // 0 is uncapped
	capAtPorts    bool          // mbit limits each receiver's port, and the server has a gigabit
	loss          float64       // percent of multicast packets, at each receiver
	outage        time.Duration // the loss comes in outages this long, and hits all UDP that a receiver is sent
	bothWays      bool          // the loss hits all UDP, at the server too
	multicastMbit int64         // limits multicast alone, at each receiver
	returnKbit    int64         // limits all that goes to the server
	told          bool          // cfdp is given the link's rate
	delay         time.Duration
	offload       bool
	slowMbit      int64         // the last receiver's port; it is timed apart
	stagger       time.Duration // receivers start evenly over this time
	oneWay        bool
	cfdpOnly      bool
	timeout       time.Duration
}

var courses = []course{
	{name: "gigabit", receivers: 2, size: 256 * mebibyte, mbit: 1000, timeout: 20 * time.Second},
	{name: "lossy", receivers: 16, size: 16 * mebibyte, mbit: 40, loss: 1, timeout: 20 * time.Second},
	{name: "heavyloss", receivers: 16, size: 16 * mebibyte, mbit: 40, loss: 10, timeout: 20 * time.Second},
	{
		name: "bottleneck", receivers: 8, size: 32 * mebibyte, mbit: 50,
		capAtPorts: true, loss: 1, timeout: 20 * time.Second,
	},
	{
		name: "satellite", receivers: 8, size: 32 * mebibyte, mbit: 40,
		loss: 2, delay: 300 * time.Millisecond, told: true, timeout: 35 * time.Second,
	},
	{name: "straggler", receivers: 8, size: 32 * mebibyte, mbit: 100, slowMbit: 10, timeout: 20 * time.Second},
	{
		name: "bootstorm", receivers: 16, size: 16 * mebibyte, mbit: 40,
		loss: 1, stagger: 3 * time.Second, timeout: 15 * time.Second,
	},
	{
		name: "oneway", receivers: 8, size: 16 * mebibyte, mbit: 40,
		loss: 5, oneWay: true, told: true, timeout: 10 * time.Second,
	},
	{
		name: "bursty", receivers: 8, size: 24 * mebibyte, mbit: 40,
		loss: 5, outage: 40 * time.Millisecond, timeout: 25 * time.Second,
	},
	{
		name: "fades", receivers: 8, size: 24 * mebibyte, mbit: 40,
		loss: 8, outage: 400 * time.Millisecond, timeout: 25 * time.Second,
	},
	{name: "thirdlost", receivers: 8, size: 12 * mebibyte, mbit: 40, loss: 35, timeout: 20 * time.Second},
	{name: "basicrate", receivers: 6, size: 12 * mebibyte, mbit: 200, multicastMbit: 6, timeout: 25 * time.Second},
	{
		name: "untold", receivers: 8, size: 32 * mebibyte, mbit: 40,
		loss: 2, delay: 300 * time.Millisecond, timeout: 35 * time.Second,
	},
	{
		name: "thinback", receivers: 24, size: 12 * mebibyte, mbit: 20,
		loss: 2, delay: 300 * time.Millisecond, returnKbit: 32, told: true, timeout: 35 * time.Second,
	},
	{name: "room", receivers: 40, size: 12 * mebibyte, mbit: 20, loss: 5, bothWays: true, timeout: 30 * time.Second},
	{name: "flatout", receivers: 2, size: 1024 * mebibyte, offload: true, timeout: 40 * time.Second},
	{name: "frames", receivers: 2, size: 512 * mebibyte, timeout: 40 * time.Second},
	{name: "crowd", receivers: 200, size: 16 * mebibyte, mbit: 100, loss: 1, cfdpOnly: true, timeout: 2 * time.Minute},
}

func courseNames() []string {
	var names []string
	for _, c := range courses {
		names = append(names, c.name)
	}
	return append(names, "tcp", "scale", "ceiling")
}

func findCourse(name string) (course, bool) {
	for _, c := range courses {
		if c.name == name {
			return c, true
		}
	}
	return course{}, false
}

// limit is the seconds that the file takes in full frames with no header or waste, or 0 if uncapped.
func (c course) limit(mbit int64) float64 {
	if mbit == 0 {
		return 0
	}
	bits, rate := float64(c.size)*8*frameBytes/udpPayload, float64(mbit)
	if c.multicastMbit > 0 { // the better of one slow multicast, and a copy for each
		rate = max(float64(c.multicastMbit), rate/float64(c.receivers))
	}
	return bits/(rate*1e6*(1-c.loss/100)) + c.delay.Seconds()
}

// timed is how many receivers count towards the course's time.
func (c course) timed() int {
	if c.slowMbit > 0 {
		return c.receivers - 1
	}
	return c.receivers
}
