package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// maxOpen bounds the transactions that are under way or queued.
const maxOpen = 10_000

// Route chooses the two entities, each by its name or its ID. Either may be left out where there is only one,
// and Local defaults to the first.
type Route struct {
	Peer  string `json:"peer,omitempty"`
	Local string `json:"local,omitempty"`
}

// Options says how a file is sent, whether by us or by a peer that we ask.
type Options struct {
	Route
	// Destination is the file's name at the receiver. It defaults to the source's last part, which is also added to
	// a destination that ends in one of Config.Terminators.
	Destination string `json:"destination,omitempty"`
	Class       int    `json:"class,omitempty"`   // default that of the peer's settings
	Closure     *bool  `json:"closure,omitempty"` // likewise

	Messages  [][]byte              `json:"messages,omitempty"` // to the receiver's user, of up to 255 bytes each
	FlowLabel []byte                `json:"flow_label,omitempty"`
	Filestore []FilestoreRequest    `json:"filestore,omitempty"`
	Handlers  map[Condition]Handler `json:"handlers,omitempty"` // override those of both ends
}

// PutOptions adds what only the sender can choose. The defaults are in the peer's settings.
type PutOptions struct {
	Options
	Checksum        *Checksum     `json:"checksum,omitempty"`
	MaxPDU          int           `json:"max_pdu,omitempty"`
	Delay           time.Duration `json:"delay_ns,omitempty"`
	SegmentMetadata []byte        `json:"segment_metadata,omitempty"` // up to 63 bytes in each segment; Yamcs misreads them
}

func (m *machine) route(r Route) (local uint64, l *link, err error) {
	i := slices.IndexFunc(m.config.Locals, func(l Local) bool { return r.Local == "" || slices.Contains(spellings(l.ID, l.Name), r.Local) })
	if i < 0 {
		return 0, nil, fmt.Errorf("%q is not a local entity here", r.Local)
	}
	var known []string
	for _, l := range m.links {
		if r.Peer == "" && len(m.links) == 1 || slices.Contains(spellings(l.ID, l.Name), r.Peer) {
			return m.config.Locals[i].ID, l, nil
		}
		known = append(known, l.label())
	}
	if r.Peer == "" {
		return 0, nil, fmt.Errorf("name one of the peers: %s", strings.Join(known, ", "))
	}
	return 0, nil, fmt.Errorf("%q is not a peer; name one of %s", r.Peer, strings.Join(known, ", "))
}

func (m *machine) destination(chosen, source string) string {
	if chosen == "" || slices.ContainsFunc(m.config.Terminators, func(end string) bool { return strings.HasSuffix(chosen, end) }) {
		return chosen + baseName(source)
	}
	return chosen
}

func (o Options) wire() (pdu.Options, error) {
	options := pdu.Options{Messages: slices.Clone(o.Messages), FlowLabel: o.FlowLabel}
	if slices.ContainsFunc(o.Messages, pdu.IsReserved) {
		return options, errors.New(`a message may not start with "cfdp", which marks the protocol's own`)
	}
	for _, r := range o.Filestore {
		request := pdu.Request{Action: uint8(r.Action), First: r.First, Second: r.Second}
		if err := actions.check(r.Action); err != nil {
			return options, err
		}
		if r.First == "" || request.HasSecond() != (r.Second != "") || !request.Fits() {
			return options, fmt.Errorf("the filestore request %v has the wrong number of names, or they are too long", r.Action)
		}
		options.Requests = append(options.Requests, request)
	}
	for _, condition := range slices.Sorted(maps.Keys(o.Handlers)) {
		options.Overrides = append(options.Overrides, pdu.Override{Condition: uint8(condition), Handler: uint8(o.Handlers[condition])})
	}
	return options, cmp.Or(checkHandlers(o.Handlers), checkClass(cmp.Or(o.Class, 2)))
}

// draft returns a transaction with no file, as the peer's settings would have it. Class 0 is theirs too.
func (m *machine) draft(local uint64, l *link, class int) *outgoing {
	s := l.Settings
	o := &outgoing{course: course{m: m, link: l,
		header: pdu.Header{Unacknowledged: cmp.Or(class, s.Class) == 1, CRC: s.CRC, Source: local, Destination: l.ID,
			IDOctets: pdu.Width(max(local, l.ID), s.IDOctets), SequenceOctets: s.SequenceOctets},
		metadata: &pdu.Metadata{Closure: s.Closure, ChecksumType: uint8(s.Checksum)},
	}, plan: plan{MaxPDU: s.MaxPDU, Delay: s.Delay}, source: inMemory(nil), metadataDue: true}
	o.self = o
	return o
}

func (o *outgoing) carryFile(file *fileVersion) {
	o.plan.File, o.source, o.metadata.Size = file, nil, uint64(file.Size)
}

func (o *outgoing) carryContent(name, destination string, content []byte) {
	o.source, o.metadata.Size = inMemory(content), uint64(len(content))
	o.metadata.Source, o.metadata.Destination = name, cmp.Or(destination, name)
}

// put starts a transaction for the user. It has a file or a stream, or else neither and no name.
func (m *machine) put(name string, file *fileVersion, stream source, options PutOptions) (*outgoing, error) {
	local, l, err := m.route(options.Route)
	if err != nil {
		return nil, invalid(err)
	}
	o := m.draft(local, l, options.Class)
	o.metadata.Options, err = options.wire()
	if err != nil {
		return nil, invalid(err)
	}
	if name != "" {
		o.metadata.Source, o.metadata.Destination = name, m.destination(options.Destination, name)
	}
	o.source = cmp.Or(stream, o.source)
	if file != nil {
		o.carryFile(file)
	}
	checksum := *cmp.Or(options.Checksum, &l.Settings.Checksum)
	o.metadata.Closure, o.metadata.ChecksumType = *cmp.Or(options.Closure, &l.Settings.Closure), uint8(checksum)
	o.plan.MaxPDU, o.plan.Delay = cmp.Or(options.MaxPDU, o.plan.MaxPDU), cmp.Or(max(options.Delay, 0), o.plan.Delay)
	o.plan.SegmentMetadata = options.SegmentMetadata
	if err := cmp.Or(invalid(checksum.check()), invalid(checkPDUSize(o.plan.MaxPDU)), m.checkDestination(o)); err != nil {
		return nil, err
	}
	return o, m.launch(o)
}

func (m *machine) checkDestination(o *outgoing) error {
	if m.config.SameDestination || !o.hasFile() {
		return nil
	}
	for id, t := range m.open {
		if c := t.shared(); c.status.Outgoing && c.link == o.link && !c.cancelling && c.status.Destination == o.metadata.Destination {
			return fmt.Errorf("transaction %v is already sending to %q; wait for it, or cancel it", id, o.metadata.Destination)
		}
	}
	return nil
}

// fit checks that a draft can be put on the wire.
func (o *outgoing) fit() error {
	metadata := o.metadata
	metadata.Closure = metadata.Closure && !o.acknowledged()
	o.reaches(metadata.Size)
	longest := max(len(metadata.Source), len(metadata.Destination), len(metadata.FlowLabel))
	for _, message := range metadata.Messages {
		longest = max(longest, len(message))
	}
	widest := o.header
	widest.Large = true
	switch length := len(pdu.Append(nil, o.header, metadata)); {
	case longest > pdu.MaxValue:
		return fmt.Errorf("a name, label or message takes %d bytes, and CFDP allows %d; shorten it", longest, pdu.MaxValue)
	case length > o.plan.MaxPDU:
		return fmt.Errorf("the names and options need a PDU of %d bytes, and the limit is %d; shorten them, or raise it", length, o.plan.MaxPDU)
	case len(o.plan.SegmentMetadata) > pdu.MaxSegmentMetadata || segmentRoom(widest, o.plan) < 1:
		return fmt.Errorf("segment metadata takes at most %d bytes, and must leave room for data", pdu.MaxSegmentMetadata)
	}
	return nil
}

// launch numbers a draft and queues it.
func (m *machine) launch(o *outgoing) (err error) {
	if !o.link.Address.IsValid() {
		return fmt.Errorf("peer %s has no address, and has not been heard from; give it one", o.link.label())
	}
	if len(m.open) >= maxOpen {
		return fmt.Errorf("%d transactions are open already; wait for some to end", len(m.open))
	}
	if err := o.fit(); err != nil {
		return invalid(err)
	}
	o.header.Sequence, err = m.nextSequence(o.header)
	if err != nil {
		return err
	}
	o.sent.Type = o.metadata.ChecksumType
	o.status = Transaction{
		ID: ID{o.header.Source, o.header.Sequence}, Local: o.header.Source, Peer: o.link.ID, PeerName: o.link.label(),
		Outgoing: true, Class: classOf(o.header), Size: signed(o.metadata.Size), State: Queued, Started: m.now,
	}
	if _, ok := o.source.(*streamSource); ok {
		o.status.Size = -1
	}
	if o.plan.File != nil {
		o.status.Path = o.plan.File.path()
	}
	o.describe(o.metadata)
	o.enqueue()
	o.save()
	// This commit waits for the disk, and takes the one before it along.
	m.check(m.journal.saveSequence(o.header.Source, m.sequences[o.header.Source]))
	o.indicate(Indication{Type: TransactionStarted})
	return m.failure
}

func (m *machine) nextSequence(h pdu.Header) (uint64, error) {
	next, stored := m.sequences[h.Source]
	if !stored {
		// Peers remember numbers for minutes, so a new state file must not start where the last one did.
		next = uint64(m.now.UnixMilli() / 10 % 10_000_000)
	}
	for range len(m.open) + len(m.parked) + 1 {
		sequence := next & (math.MaxUint64 >> (64 - 8*h.SequenceOctets))
		next++
		if id := (ID{h.Source, sequence}); m.open[id] == nil && !m.parked[id] {
			m.sequences[h.Source] = next
			return sequence, nil
		}
	}
	return 0, fmt.Errorf("every sequence number of %d bytes is in use; wait, or make them wider", h.SequenceOctets)
}
