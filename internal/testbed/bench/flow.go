package main

import (
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const flowLifetime = time.Minute

// flow is a TCP connection between two hosts that sends as fast as it can.
type flow struct {
	from, to  net.Conn
	algorithm string
	received  atomic.Int64
}

func openFlow(from, to *lab.Host) (*flow, error) {
	var listener *net.TCPListener
	err := to.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(to.IP, 0)))
		return err
	})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	f := &flow{algorithm: "the system's default"}
	dialer := net.Dialer{Timeout: 5 * time.Second, Control: f.preferCubic}
	err = from.Do(func() (err error) {
		f.from, err = dialer.Dial("tcp4", listener.Addr().String())
		return err
	})
	if err != nil {
		return nil, err
	}
	_ = listener.SetDeadline(time.Now().Add(dialer.Timeout))
	f.to, err = listener.Accept()
	if err != nil {
		f.from.Close()
		return nil, err
	}
	return f, nil
}

func (f *flow) start() {
	deadline := time.Now().Add(flowLifetime)
	_, _ = f.from.SetDeadline(deadline), f.to.SetDeadline(deadline)
	go func() {
		chunk := make([]byte, 64<<10)
		for err := error(nil); err == nil; {
			_, err = f.from.Write(chunk)
		}
	}()
	go func() { _, _ = io.Copy(f, f.to) }()
}

// Write counts what has arrived.
func (f *flow) Write(data []byte) (int, error) {
	f.received.Add(int64(len(data)))
	return len(data), nil
}

func (f *flow) close() {
	f.from.Close()
	f.to.Close()
}
