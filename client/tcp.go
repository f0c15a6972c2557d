package client

import (
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
)

const (
	// sourceWait allows for a satellite's round trip.
	sourceWait = 2 * time.Second
	// concentratorWait is short, since the source closes a ticket that gets no request.
	concentratorWait = 300 * time.Millisecond
	maxQueued        = 1024
)

type tcpRequest struct {
	packet []byte
	to     netip.AddrPort
}

// tcpSender carries CFTP requests over TCP, each on a connection of its own, so that a dead peer shows at once.
type tcpSender struct {
	concentrator netip.AddrPort
	logger       *slog.Logger
	queue        *loop.Queue[tcpRequest]
	done         chan struct{}
}

func startTCPSender(concentrator netip.AddrPort, logger *slog.Logger) *tcpSender {
	s := &tcpSender{concentrator, logger, loop.NewQueue[tcpRequest](), make(chan struct{})}
	go s.run()
	return s
}

func (s *tcpSender) send(packet []byte, to netip.AddrPort) {
	if len(packet) > 0 && s.queue.Len() < maxQueued {
		s.queue.Put(tcpRequest{packet, to})
	}
}

func (s *tcpSender) run() {
	defer close(s.done)
	var concentratorFailed, sourceFailed time.Time
	for r := range s.queue.All() {
		if s.concentrator.IsValid() && time.Since(concentratorFailed) > 10*time.Second {
			err := sendOnce(r.packet, s.concentrator, concentratorWait)
			if err == nil {
				continue
			}
			concentratorFailed = time.Now()
			s.logger.Warn("the concentrator does not answer, so requests go to the sender", "error", err)
		}
		// After a failure the queue is dropped. Requests are repeated, and there may be hundreds waiting.
		if time.Since(sourceFailed) > 100*time.Millisecond && sendOnce(r.packet, r.to, sourceWait) != nil {
			sourceFailed = time.Now()
		}
	}
}

func sendOnce(packet []byte, to netip.AddrPort, wait time.Duration) error {
	conn, err := net.DialTimeout("tcp", to.String(), wait)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write(packet)
	return err
}

// close returns once every request has been tried.
func (s *tcpSender) close() {
	s.queue.Close()
	<-s.done
}
