package server

import (
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
)

// This file runs the engine on real sockets and the real clock. One goroutine sends, one reads each socket,
// one runs SQLite, one follows the interfaces and two walk the folder. They hold the lock only while inside the engine.

func (s *Server) run() {
	var readers, workers sync.WaitGroup
	s.startReading(&readers)
	if s.sockets.tcp != nil {
		readers.Go(func() { acceptRequests(s.sockets.tcp, s.receive) })
	}
	workers.Go(s.state.mergeWindows)
	if s.lister != nil {
		workers.Go(s.lister.answerLists)
		workers.Go(s.lister.answerFolders)
	}
	var following sync.WaitGroup
	finished := make(chan struct{})
	following.Go(func() { s.followInterfaces(finished, &readers) })
	workers.Go(func() {
		for receipt := range s.receipts.All() {
			s.config.OnReceipt(publicReceipt(receipt))
		}
	})
	s.send()
	close(finished)
	following.Wait()
	s.sockets.close()
	readers.Wait()
	close(s.state.windows)
	if s.lister != nil {
		s.lister.stop()
	}
	s.receipts.Close()
	workers.Wait()
	s.release()
	close(s.stopped)
}

func (s *Server) startReading(readers *sync.WaitGroup) {
	sockets := s.sockets
	for _, conn := range sockets.conns {
		readers.Go(func() {
			if err := readAll(conn, s.receive); !sockets.isClosed() {
				s.engine.stop(err)
			}
		})
	}
}

func (s *Server) receive(packets []udp.Packet) {
	s.engine.change(func(e *sender.Engine, now time.Time) {
		for i := range packets {
			e.Receive(now, &packets[i])
		}
	})
}

// send is the only writer to the sockets. It returns once the engine has stopped and has nothing left to say or store.
func (s *Server) send() {
	defer s.outlets.close()
	for {
		s.outlets.retry()
		var out sender.Output
		s.engine.use(func(e *sender.Engine, now time.Time) {
			if s.moved != nil {
				s.outlets.follow(*s.moved)
				s.moved = nil
			}
			out = e.Step(now)
		})
		if out.Window != nil {
			s.state.windows <- out.Window
		}
		s.outlets.write(out.Packets)
		if out.Finished {
			return
		}
		s.engine.wake.Wait(loop.Earlier(out.Deadline, time.Now().Add(s.outlets.retryIn())))
	}
}
