package server

import (
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/nakagg"
)

// This file runs the aggregator on the state file, which another program may have locked.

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
