package server

import (
	"cmp"
	"context"
	"database/sql"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// This file completes the history in the state file, and keeps it within its limits.

// finish gives a push its result, and has those who sent no receipt stored beside those who did.
func (e *engine) finish(now time.Time, j *job, verdict error) {
	receipts := j.receipts()
	for _, r := range receipts {
		if r.Outcome == Silent || r.Outcome == Cancelled || r.Outcome == Absent {
			e.window.Unconfirmed = append(e.window.Unconfirmed, nakagg.Receipt{
				Ticket: r.Ticket, Receiver: wire.ReceiverID(r.receiver), Host: r.Host, Address: r.Address,
				Outcome: string(r.Outcome), Detail: r.Detail, At: cmp.Or(r.At, now),
			})
		}
	}
	j.push.done(Result{j.status(now), receipts}, verdict)
}

// awaitStored returns once the unconfirmed receivers of every push that has ended are in the state file.
func (s *Server) awaitStored() {
	for {
		s.mu.Lock()
		e := s.engine
		waiting := !s.closing && (len(e.window.Unconfirmed) > 0 || e.merging != nil && len(e.merging.window.Unconfirmed) > 0)
		s.mu.Unlock()
		if !waiting {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

// keepPruning prunes now, and from time to time until stop is called.
func (s *Server) keepPruning() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			if err := s.prune(ctx); err != nil {
				s.config.Logger.Warn("cannot clear old history from the state file", "error", err)
			}
			select {
			case <-ctx.Done():
			case <-time.After(store.PruneEvery):
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (s *Server) prune(ctx context.Context) error {
	if s.config.Retain > 0 {
		if err := store.SetRetention(s.db, s.config.Retain); err != nil {
			return err
		}
	}
	var open []int64
	s.mu.Lock()
	for _, j := range s.engine.jobs {
		open = append(open, j.id)
	}
	s.mu.Unlock()
	if err := store.Touch(s.db, time.Now(), open); err != nil {
		return err
	}
	return store.Prune(ctx, s.db, time.Now())
}

// storedProgress returns nil unless an earlier process began to send this version of the file.
func storedProgress(db *sql.DB, file *ticket.File, begun bool) (*progress, error) {
	id, known, earlier := transferID(file), false, new(progress)
	if err := db.QueryRow(`SELECT EXISTS (SELECT 1 FROM transfer WHERE id = ?)`, id).Scan(&known); err != nil || !known {
		return nil, err
	}
	rows, err := db.Query(`SELECT receiver, host, address, outcome, detail, at FROM receipt
		WHERE transfer = ? AND outcome NOT IN (?, ?, ?)`, id, Silent, Cancelled, Absent)
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		var r nakagg.Receipt
		var receiver, at int64
		var address string
		err := rows.Scan(&receiver, &r.Host, &address, &r.Outcome, &r.Detail, &at)
		r.Receiver, r.At = wire.ReceiverID(receiver), time.UnixMilli(at)
		r.Address, _ = netip.ParseAddr(address) // it is only shown
		earlier.receipts = append(earlier.receipts, r)
		return err
	})
	if err != nil || !begun && len(earlier.receipts) == 0 {
		return nil, err
	}
	return earlier, nil
}
