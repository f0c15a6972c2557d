package server

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file runs the engine on real sockets and the real clock. One goroutine sends, one reads each socket,
// one runs SQLite and one walks the folder. They hold the lock only while inside the engine.

func (s *Server) run(aggregator *nakagg.Aggregator) {
	var readers, workers sync.WaitGroup
	for _, conn := range s.sockets.conns {
		readers.Go(func() { s.stop(readAll(conn, s.receive)) })
	}
	if s.sockets.tcp != nil {
		readers.Go(func() { acceptRequests(s.sockets.tcp, s.receive) })
	}
	workers.Go(func() { s.merge(aggregator) })
	workers.Go(s.list)
	workers.Go(s.listFolders)
	workers.Go(s.tendInterfaces)
	workers.Go(func() {
		for receipt := range s.receipts.All() {
			s.config.OnReceipt(receipt)
		}
	})
	s.send()
	s.sockets.close()
	readers.Wait()
	close(s.windows)
	close(s.lists)
	close(s.folders)
	s.receipts.Close()
	workers.Wait()
	s.release()
	close(s.stopped)
}

// readAll hands take a socket's packets, and returns the error that ends that.
func readAll(conn *udp.Conn, take func([]udp.Packet)) error {
	for {
		packets, _, err := conn.Read()
		if err != nil {
			return fmt.Errorf("reading from the network: %w", err)
		}
		take(packets)
	}
}

func (s *Server) receive(packets []udp.Packet) {
	s.mu.Lock()
	now := time.Now()
	for i := 0; i < len(packets) && !s.closing; i++ {
		s.engine.receive(now, &packets[i])
	}
	s.mu.Unlock()
	s.wake.Ring()
}

// send is the only writer to the socket. It returns once the server is closing and has nothing left to say or store.
func (s *Server) send() {
	var lanes []*lane
	var replies []reply
	var batches []wire.Batch
	var complaints loop.Throttle
	write := func(f *format, batch *wire.Batch, to udp.Destination) {
		if len(batch.Ends) == 0 {
			return
		}
		// A failure counts as loss: the link may come back, and receivers ask again.
		if err := s.sockets.byPort[f.port].Write(batch, to); err != nil && complaints.Allow(time.Now(), err.Error()) {
			s.config.Logger.Warn("cannot send; check the link and the firewall", "to", to.Address, "error", err)
		}
		batch.Reset()
	}
	for {
		s.mu.Lock()
		e := s.engine
		window, deadline := e.step(time.Now())
		replies, e.replies = e.replies, replies[:0]
		for i, r := range replies {
			if i == len(batches) {
				batches = append(batches, wire.Batch{})
			}
			batches[i].Add(r.format.codec, r.message)
		}
		lanes = slices.AppendSeq(lanes[:0], e.lanes())
		over := s.closing && e.merging == nil
		s.mu.Unlock()

		if window != nil {
			s.windows <- window
		}
		for _, l := range lanes {
			write(l.format, &l.batch, l.to)
		}
		for i, r := range replies {
			write(r.format, &batches[i], r.to)
		}
		if over {
			return
		}
		s.wake.Wait(deadline)
	}
}
