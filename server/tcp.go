package server

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
)

const (
	// maxStreams is how many CFTP recipients may be connected at once. More are turned away, and try again.
	maxStreams = 4096
	streamIdle = time.Minute
)

func listenTCP(port uint16) (net.Listener, error) {
	listener, err := net.Listen("tcp", fmt.Sprintf(":%d", port))
	if err != nil {
		return nil, fmt.Errorf("%w; stop the program that has the port, or give both ends another --port", err)
	}
	return listener, nil
}

// acceptRequests hands take each CFTP request that comes over TCP, until the listener is closed.
func acceptRequests(listener net.Listener, take func([]udp.Packet)) {
	var streams sync.WaitGroup
	defer streams.Wait()
	open, closeAll := context.WithCancel(context.Background())
	defer closeAll()
	slots := make(chan struct{}, maxStreams)
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(50 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		select {
		case slots <- struct{}{}:
			streams.Go(func() {
				defer context.AfterFunc(open, func() { conn.Close() })()
				readRequests(conn, take)
				conn.Close()
				<-slots
			})
		default:
			conn.Close()
		}
	}
}

func readRequests(conn net.Conn, take func([]udp.Packet)) {
	from := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
	packet := udp.Packet{From: netip.AddrPortFrom(from.Addr().Unmap(), from.Port())}
	stream := bufio.NewReader(conn)
	for conn.SetReadDeadline(time.Now().Add(streamIdle)) == nil {
		var err error
		packet.Data, err = cftp.ReadRequest(stream, packet.Data)
		if err != nil {
			return
		}
		packet.Arrival = time.Now()
		take([]udp.Packet{packet})
	}
}
