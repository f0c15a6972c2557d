package ccsds

// What the local user can ask of the engine, besides the requests to peers in requests.go.

import (
	"cmp"
	"fmt"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

const cancelledByUser = "the user cancelled it"

// put starts a transaction. It has a file or a stream, or else neither and no name.
func (e *engine) put(name string, file *fileVersion, stream source, options PutOptions) (*Job, error) {
	local, l, err := e.links.route(options.Route)
	if err != nil {
		return nil, invalid(err)
	}
	o := newOutgoing(e.env, local, l, options.Class)
	metadata := o.state.metadata
	metadata.Options, err = options.wire()
	if err != nil {
		return nil, invalid(err)
	}
	if name != "" {
		metadata.Source, metadata.Destination = name, e.env.config.destination(options.Destination, name)
	}
	o.source = cmp.Or(stream, o.source)
	if file != nil {
		o.attachFile(file)
	}
	checksum := *cmp.Or(options.Checksum, &l.settings.Checksum)
	metadata.Closure, metadata.ChecksumType = *cmp.Or(options.Closure, &l.settings.Closure), uint8(checksum)
	o.plan.MaxPDU, o.plan.Delay = cmp.Or(options.MaxPDU, o.plan.MaxPDU), cmp.Or(max(options.Delay, 0), o.plan.Delay)
	o.plan.SegmentMetadata = options.SegmentMetadata
	err = cmp.Or(invalid(checksum.check()), invalid(checkPDUSize(o.plan.MaxPDU)), e.table.checkDestination(o))
	if err != nil {
		return nil, err
	}
	if err := e.table.submit(o); err != nil {
		return nil, err
	}
	o.state.job = newJob(o.state.status.ID, o.state.report)
	return o.state.job, nil
}

func (e *engine) suspend(id ID) error {
	t, err := e.table.findOpen(id)
	if err != nil {
		return err
	}
	if !t.shared().canSuspend() {
		return fmt.Errorf("transaction %v is arriving in class 1, which only its sender can suspend", id)
	}
	suspend(t)
	return nil
}

func (e *engine) resume(id ID) error {
	t, err := e.table.findOpen(id)
	if err == nil {
		resume(t)
	}
	return err
}

func (e *engine) cancel(id ID) error {
	if r := e.requests.find(id); r != nil {
		e.requests.cancel(r)
		return nil
	}
	t, err := e.table.findOpen(id)
	if err == nil {
		t.cancel(CancelRequestReceived, cancelledByUser)
	}
	return err
}

func (e *engine) prompt(id ID, keepAlive bool) error {
	t, err := e.table.findOpen(id)
	if err != nil {
		return err
	}
	o, ok := t.(*outgoing)
	if !ok || !o.state.acknowledged() {
		return fmt.Errorf("only the sender of a class 2 transaction can prompt, and this is not that end of %v", id)
	}
	o.prompt = &pdu.Prompt{KeepAlive: keepAlive}
	return nil
}

func (e *engine) setOpportunity(peer string, send, hear bool) error {
	_, l, err := e.links.route(Route{Peer: peer})
	if err != nil {
		return err
	}
	thawing := l.frozen() && send && hear
	l.cannotSend, l.cannotHear = !send, !hear
	for _, t := range l.transactions {
		if s := t.shared(); thawing && s.timersRun() {
			s.timers.restart(e.env.now)
			t.resumed()
		}
	}
	if !e.env.config.Transient {
		e.env.failOn(e.env.journal.saveOpportunity(l.id, send, hear))
	}
	return e.env.failure
}
