package ccsds

// How the engine rebuilds its transactions from the journal at a start.

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

func (e *engine) restore() error {
	env := e.env
	stored, err := env.journal.load()
	if err != nil {
		return err
	}
	e.table.sequences = stored.sequences
	for peer, opportunity := range stored.opportunities {
		if l := e.links.to(peer); l != nil && !env.config.Transient {
			l.cannotSend, l.cannotHear = !opportunity.send, !opportunity.hear
		}
	}
	var ended []Transaction
	parts := map[string]bool{}
	for _, r := range stored.records {
		parts[filepath.Base(r.Part)] = true
		switch l := e.links.to(r.Status.Peer); {
		case !r.Status.Ended.IsZero():
			ended = append(ended, r.Status)
		case env.config.Transient:
			e.table.parked[r.Status.ID] = true
		case l == nil:
			env.config.Logger.Warn(fmt.Sprintf("transaction %v waits in the state file, "+
				"since entity %d is not a peer now", r.Status.ID, r.Status.Peer))
		default:
			if err := e.reopen(l, r); err != nil {
				return env.journal.explain(fmt.Errorf("transaction %v: %w", r.Status.ID, err))
			}
		}
	}
	slices.SortStableFunc(ended, func(a, b Transaction) int { return a.Ended.Compare(b.Ended) })
	for _, t := range ended {
		e.table.remember(t)
	}
	env.folders.sweep(parts)
	return env.failure
}

func (e *engine) reopen(l *link, r record) error {
	pdus, err := r.decode()
	if err != nil {
		return err
	}
	r.Status.PeerName = l.label
	if r.Status.Outgoing {
		e.table.enqueue(restoreOutgoing(e.env, l, r, pdus))
	} else {
		e.table.openIncoming(l, pdus.header).restore(r, pdus)
	}
	return nil
}

func (s *transactionState) restore(r record, pdus storedPDUs) {
	s.header, s.status, s.suspended, s.cancelling = pdus.header, r.Status, r.Suspended, r.Cancelling
	if pdus.metadata != nil {
		s.setMetadata(pdus.metadata)
	}
}

func restoreOutgoing(env *environment, l *link, r record, pdus storedPDUs) *outgoing {
	o := newOutgoing(env, r.Status.Local, l, 0)
	o.state.restore(r, pdus)
	o.plan, o.sent, o.sentAll = *r.Plan, *r.Sent, r.SentAll
	o.begun, o.metadataDue = true, !r.Begun // the first PDUs may have left after the last checkpoint
	o.eof, o.state.closingDue = pdus.eof, pdus.eof != nil
	if o.state.hasFile() {
		o.source = nil
	}
	return o
}

func (in *incoming) restore(r record, pdus storedPDUs) {
	s, data := &in.state, &in.file.data
	s.restore(r, pdus)
	in.furthest, in.eof, in.finished = pdus.progress, pdus.eof, pdus.finished
	if in.finished != nil {
		s.timers.stop()
		s.closingDue = s.acknowledged()
		if !s.closingDue {
			end(in)
		}
		return
	}
	if s.metadata != nil {
		data.sum = &pdu.Checksum{Type: s.metadata.ChecksumType} // from the start, so it checks what the disk kept
	}
	if part, err := s.env.folders.reopenPart(r.Part); err == nil {
		data.restore(part, r.OnDisk)
	}
	s.status.Progress = signed(data.have.Len())
	if in.eof != nil {
		in.awaitRest()
	}
	in.resumed()
}

func (a *assembly) restore(p *part, onDisk [][2]uint64) {
	a.part = p
	info, err := p.file.Stat()
	if err != nil {
		return
	}
	for _, span := range onDisk {
		a.have.Add(blockmap.Range{First: span[0], End: min(span[1], uint64(info.Size()))})
	}
	a.onDisk = slices.Clone(a.have.Ranges())
}
