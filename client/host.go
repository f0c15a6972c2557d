package client

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file makes a session the receiver.Host. The receiver calls these methods, under the session's mutex.

// Send implements receiver.Host.
func (s *session) Send(m wire.Message, to netip.AddrPort) {
	s.link.send(m, to)
}

// Hail implements receiver.Hailer.
func (s *session) Hail(m wire.Message, server netip.AddrPort) {
	s.link.hail(m, server)
}

// IsNeighbour implements receiver.Neighbours.
func (s *session) IsNeighbour(address netip.Addr) bool {
	return slices.ContainsFunc(s.link.addressed(), func(i *udp.Interface) bool { return i.Reaches(address) })
}

// Warn implements receiver.Host.
func (s *session) Warn(err error) {
	if s.warned.Allow(time.Now(), err.Error()) {
		s.events.Put(note{Event: Event{Kind: warning, Err: err}})
	}
}

// Run implements receiver.Host.
func (s *session) Run(task *receiver.Task) {
	s.tasks.Put(task)
}

// Wants implements receiver.Host.
func (s *session) Wants(t *wire.Ticket) bool {
	return s.wants(t)
}

// Had implements receiver.Host.
func (s *session) Had(t *wire.Ticket) (wire.ReceiverID, bool) {
	return s.had(t)
}

// Identity implements receiver.Host.
func (s *session) Identity() wire.ReceiverID {
	if s.identity.id == 0 {
		s.identity = claimIdentity(s.machine(), s.destination)
	}
	return s.identity.id
}

// Accept implements receiver.Host.
func (s *session) Accept(t *wire.Ticket, from netip.AddrPort) (receiver.Sink, error) {
	file, err := s.accept(t, from)
	if file == nil {
		return nil, err
	}
	if conn, err := s.link.listenAlso(t.DataPort); err != nil {
		return nil, err
	} else if conn != nil {
		s.routines.Go(func() { s.read(conn) })
	}
	s.started[t.Number] = time.Now()
	s.notify(Event{Kind: Started, File: fileOf(t, from)})
	return file, nil
}

// Ended implements receiver.Host.
func (s *session) Ended(t *receiver.Transfer, err error) {
	e := Event{Kind: Failed, File: s.describe(t), Err: s.advise(err)}
	delete(s.started, e.Ticket)
	place := placeOf(t)
	switch {
	case err == nil:
		e.Kind = Done
		addDelivery(&e.File, place.Delivery())
		if warning := place.Delivery().Warning; warning != nil {
			s.Warn(warning)
		}
	case errors.Is(err, ErrSkipped):
		e.Kind = Skipped
	case place != nil && !place.announces:
		e.Replaced = place.Delivery().Replaced // a folder may be there but for some of its names
	}
	if t.Missed {
		e.Count = 1
	}
	// Strangers can have any number of tickets refused, and must not fill the log with that.
	if place != nil && (!place.announces || err != nil) || place == nil && s.warned.Allow(time.Now(), e.Name) {
		s.notify(e)
	}
	if t.Missed {
		e.Kind = Missed
		s.notify(e)
	}
	s.ended(t, e.File, err)
}
