package lab

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"time"
)

const (
	// tapQueue is how many frames the kernel holds while the line's reader waits for a CPU.
	tapQueue = 20000
	// framesInFlight holds 1.5 s of full frames at 1 Gbit/s.
	framesInFlight = 1 << 17
	ethernetHeader = 18 // with a VLAN tag
)

var errNoTap = errors.New("a delayed link needs /dev/net/tun")

// delayLine joins two taps and holds every frame for a fixed time. Not every kernel has netem.
type delayLine struct {
	hostTap, portTap *os.File
	delay            time.Duration
	closing          chan struct{}
	running          sync.WaitGroup
}

type delayedFrame struct {
	due  time.Time
	data []byte
}

func newDelayLine(link *Link, delay time.Duration, mtu int) (*delayLine, error) {
	line := &delayLine{delay: delay, closing: make(chan struct{})}
	err := link.host.namespace.do(func() (err error) {
		line.hostTap, err = openTap(link.Interface)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = link.host.lan.switchNS.do(func() (err error) {
		line.portTap, err = openTap(link.port)
		return err
	})
	if err != nil {
		line.hostTap.Close()
		return nil, err
	}
	line.carry(line.hostTap, line.portTap, mtu)
	line.carry(line.portTap, line.hostTap, mtu)
	return line, nil
}

func (d *delayLine) carry(from, to *os.File, mtu int) {
	frames := make(chan delayedFrame, framesInFlight)
	d.running.Go(func() { d.take(from, frames, mtu) })
	d.running.Go(func() { d.deliver(to, frames) })
}

func (d *delayLine) take(tap *os.File, frames chan<- delayedFrame, mtu int) {
	defer close(frames)
	buffer := make([]byte, mtu+ethernetHeader)
	for {
		n, err := tap.Read(buffer)
		if err != nil {
			return
		}
		select {
		case frames <- delayedFrame{time.Now().Add(d.delay), bytes.Clone(buffer[:n])}:
		case <-d.closing:
			return
		}
	}
}

func (d *delayLine) deliver(tap *os.File, frames <-chan delayedFrame) {
	for frame := range frames {
		if wait := time.Until(frame.due); wait > 0 {
			select {
			case <-time.After(wait):
			case <-d.closing:
				return
			}
		}
		_, _ = tap.Write(frame.data) // a link that is down loses the frame
	}
}

func (d *delayLine) close() {
	close(d.closing)
	d.hostTap.Close()
	d.portTap.Close()
	d.running.Wait()
}
