package server

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/store"
	"github.com/coherentcast/cfdp/internal/throttle"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// This file runs the engine on real sockets and the real clock. One goroutine sends, one reads each socket,
// one runs SQLite and one walks the folder. They hold the lock only while inside the engine.

const (
	// listingLife is how long one walk of the folder answers list requests.
	listingLife = 2 * time.Second
)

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
	var complaints throttle.Throttle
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

func (s *Server) merge(aggregator *nakagg.Aggregator) {
	warned := false
	for window := range s.windows {
		var plans []nakagg.Plan
		err := s.patiently(func() (err error) {
			plans, err = aggregator.Merge(window)
			return err
		})
		if err != nil {
			err = store.Explain(s.config.State, err)
			if s.endingWell() && !warned {
				warned = true
				s.config.Logger.Warn("the last receipts and requests are not stored", "error", err)
			}
			s.stop(err)
			s.abandonMerge()
			continue
		}
		s.mu.Lock()
		s.engine.merged(time.Now(), plans)
		s.mu.Unlock()
		s.wake.Ring()
	}
}

func (s *Server) openState() (*nakagg.Aggregator, error) {
	if err := s.patiently(func() (err error) {
		s.db, err = store.Open(s.config.State)
		return err
	}); err != nil {
		return nil, err
	}
	aggregator, err := nakagg.New(s.db)
	if err != nil {
		return nil, store.Explain(s.config.State, err)
	}
	return aggregator, nil
}

// patiently repeats work while another program has the database locked, and says so once.
func (s *Server) patiently(work func() error) error {
	warned := false
	return store.WhileLocked(store.LockPatience, work, func() bool {
		s.mu.Lock()
		closing := s.closing
		s.mu.Unlock()
		if !closing && !warned {
			warned = true
			s.config.Logger.Warn("the state file is locked by another program; waiting", "path", s.config.State, "limit", store.LockPatience)
		}
		return !closing
	})
}

// endingWell reports whether the server is closing with no failure to return.
func (s *Server) endingWell() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closing && s.failure == nil
}

// abandonMerge lets a server that was closing anyway finish doing so.
func (s *Server) abandonMerge() {
	s.mu.Lock()
	s.engine.merging = nil
	s.mu.Unlock()
	s.wake.Ring()
}

type listRequest struct {
	request *wire.ListRequest
	from    origin
}

func (s *Server) queueList(request *wire.ListRequest, from origin) {
	select {
	case s.lists <- listRequest{request, from}:
	default: // the client asks again
	}
}

func (s *Server) list() {
	var entries []wire.Entry
	var walked, used time.Time
	for r := range s.lists {
		// A client that is paging through keeps the walk that it started on.
		if time.Since(used) > listingLife || r.request.After == "" && time.Since(walked) > listingLife/4 {
			entries = s.catalogue.List()
			walked = time.Now()
		}
		used = time.Now()
		s.mu.Lock()
		s.engine.answerTo(r.from, r.request.ToGroup, ticket.Page(entries, r.request))
		s.mu.Unlock()
		s.wake.Ring()
	}
}
