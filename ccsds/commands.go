package ccsds

import (
	"fmt"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

func (m *machine) findOpen(id ID) (transaction, error) {
	if t, ok := m.open[id]; ok {
		return t, nil
	}
	ended, err := m.find(id)
	if err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("transaction %v has ended: it is %s", id, ended.State)
}

func (m *machine) suspend(id ID) error {
	t, err := m.findOpen(id)
	if err != nil {
		return err
	}
	if !t.shared().canSuspend() {
		return fmt.Errorf("transaction %v is arriving in class 1, which only its sender can suspend", id)
	}
	t.shared().suspend()
	return nil
}

func (m *machine) resume(id ID) error {
	t, err := m.findOpen(id)
	if err == nil {
		t.shared().resume()
	}
	return err
}

func (m *machine) cancel(id ID) error {
	for _, r := range m.requests {
		if r.job.id == id && !r.job.settled() {
			r.cancel()
			return nil
		}
	}
	t, err := m.findOpen(id)
	if err == nil {
		t.cancel(CancelRequestReceived, "the user cancelled it")
	}
	return err
}

func (m *machine) prompt(id ID, keepAlive bool) error {
	t, err := m.findOpen(id)
	if err != nil {
		return err
	}
	o, ok := t.(*outgoing)
	if !ok || !o.acknowledged() {
		return fmt.Errorf("only the sender of a class 2 transaction can prompt, and this is not that end of %v", id)
	}
	o.prompt = &pdu.Prompt{KeepAlive: keepAlive}
	return nil
}

func (m *machine) setOpportunity(peer string, send, hear bool) error {
	_, l, err := m.route(Route{Peer: peer})
	if err != nil {
		return err
	}
	thawing := l.frozen() && send && hear
	l.cannotSend, l.cannotHear = !send, !hear
	for _, t := range l.transactions {
		if c := t.shared(); thawing && c.ticking() {
			c.restartTimers()
			t.resumed()
		}
	}
	if !m.config.Transient {
		m.check(m.journal.saveOpportunity(l.ID, send, hear))
	}
	return m.failure
}
