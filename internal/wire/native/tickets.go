package native

import (
	"maps"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has the packets of the ticket server: requests, tickets, refusals and listings.

// A ticket's extensions.
const (
	extensionMeta    = 1
	extensionGroup   = 3
	extensionIssued  = 4
	extensionHoles   = 5
	extensionAge     = 6
	extensionFollows = 7
	extensionSending = 8
	extensionKind    = extensionCritical + 1
	extensionTo      = extensionCritical
)

func appendTicket(dst []byte, m *wire.Ticket) []byte {
	set := flags(m.Push, m.OneWay, m.Sealed, m.Executable, m.Carousel, m.CheckIn)
	dst = header{typeTicket, set, uint8(m.Layout.StripeBlocks), m.Number}.append(dst)
	dst = append(be.AppendUint32(dst, m.Answers), m.Serial[:]...)
	dst = be.AppendUint16(be.AppendUint64(dst, uint64(m.Layout.Size)), uint16(m.Layout.BlockSize))
	dst = appendText(appendInstant(dst, m.Modified), m.Name, wire.MaxName)
	if m.Sealed {
		dst = append(dst, m.Root[:]...)
	}
	if len(m.Meta) > 0 {
		dst = appendSized(append(dst, extensionMeta), func(dst []byte) []byte { return appendMeta(dst, m.Meta) })
	}
	dst = appendGroup(dst, m.Group)
	if !m.Issued.IsZero() {
		dst = appendInstant(append(dst, extensionIssued, 0, 8), m.Issued)
	}
	if m.Holes > 0 {
		dst = be.AppendUint64(append(dst, extensionHoles, 0, 8), uint64(m.Holes))
	}
	if m.Age > 0 {
		dst = appendAge(append(dst, extensionAge, 0, ageLen), m.Age)
	}
	if m.Follows != 0 {
		dst = be.AppendUint32(append(dst, extensionFollows, 0, 4), m.Follows)
	}
	if m.OneWay && (m.Version != 0 || m.Sending != wire.Sending{}) {
		dst = appendSized(append(dst, extensionSending), func(dst []byte) []byte { return appendSending(dst, m) })
	}
	if m.Kind != wire.File {
		dst = be.AppendUint32(append(dst, extensionKind, 0, 6, byte(m.Kind), flags(m.Open)), uint32(m.Head))
	}
	if len(m.To) > 0 {
		dst = be.AppendUint16(append(dst, extensionTo), uint16(8*len(m.To)))
		for _, addressee := range m.To {
			dst = be.AppendUint64(dst, uint64(addressee))
		}
	}
	return dst
}

func appendMeta(dst []byte, meta map[string]string) []byte {
	for _, key := range slices.Sorted(maps.Keys(meta)) {
		dst = appendText(appendText(dst, key, wire.MaxDescription), meta[key], wire.MaxDescription)
	}
	return dst
}

// meta reads pairs to the end.
func (r *reader) meta() (meta map[string]string) {
	for len(r.rest) > 0 {
		if meta == nil {
			meta = map[string]string{}
		}
		key := r.text(wire.MaxDescription)
		meta[key] = r.text(wire.MaxDescription)
	}
	return meta
}

func (r *reader) ticketExtension(tag int, m *wire.Ticket) (known bool) {
	switch tag {
	case extensionMeta:
		m.Meta = r.meta()
	case extensionTo:
		for more := true; more; more = len(r.rest) > 0 {
			m.To = append(m.To, wire.Addressee(r.u64()))
		}
	case extensionGroup:
		m.Group = r.group()
	case extensionHoles:
		m.Holes = int64(min(r.u64(), uint64(m.Layout.Size)))
	case extensionKind:
		m.Kind, m.Open, m.Head = wire.Kind(r.u8()), r.u8()&1 != 0, int64(r.u32())
		r.require(m.Kind == wire.Folder && !m.Open && m.Head <= m.Layout.Size ||
			m.Kind == wire.Stream && m.Head == 0 && (!m.Open || !m.Sealed))
	case extensionIssued:
		m.Issued = r.instant()
	case extensionAge:
		m.Age = r.age()
	case extensionFollows:
		m.Follows = r.u32()
	case extensionSending:
		if m.OneWay {
			r.sending(m)
		}
	default:
		return false
	}
	return true
}

func (r *reader) ticket(h header) *wire.Ticket {
	m := &wire.Ticket{
		Number: h.ticket, Push: h.flag(0), OneWay: h.flag(1), Sealed: h.flag(2), Executable: h.flag(3),
		Carousel: h.flag(4),
		CheckIn:  h.flag(5), Answers: r.u32(),
	}
	copy(m.Serial[:], r.bytes(len(m.Serial)))
	m.Layout = wire.Layout{Size: int64(r.u64()), BlockSize: r.u16(), StripeBlocks: int(h.b)}
	m.Modified, m.Name = r.instant(), r.text(wire.MaxName)
	if m.Sealed {
		copy(m.Root[:], r.bytes(len(m.Root)))
	}
	r.extensions(func(tag int) bool { return r.ticketExtension(tag, m) })
	r.require(m.Layout.Check() == nil && m.Name != "")
	return m
}

// appendQuestion writes a Request or a ListRequest. It is padded to be as long as any answer to it,
// so that a forged source address gains nothing.
func appendQuestion(dst []byte, kind packetType, toGroup bool, nonce uint32, name string) []byte {
	end := len(dst) + wire.MaxControl - checksumLen
	dst = appendText(be.AppendUint32(header{kind, flags(toGroup), 0, 0}.append(dst), nonce), name, wire.MaxName)
	return append(dst, make([]byte, end-len(dst))...)
}

func (r *reader) question() (nonce uint32, name string) {
	r.require(headerLen+len(r.rest)+checksumLen >= wire.MaxControl)
	return r.u32(), r.text(wire.MaxName)
}

func (r *reader) request(h header) *wire.Request {
	nonce, name := r.question()
	return &wire.Request{ToGroup: h.flag(0), Nonce: nonce, Name: name}
}

func (r *reader) listRequest(h header) *wire.ListRequest {
	nonce, after := r.question()
	return &wire.ListRequest{ToGroup: h.flag(0), Nonce: nonce, After: after}
}

func appendRefusal(dst []byte, m *wire.Refusal) []byte {
	dst = header{typeRefusal, 0, uint8(m.Cause), m.Ticket}.append(dst)
	return appendText(be.AppendUint32(dst, m.Answers), m.Detail, wire.MaxText)
}

func (r *reader) refusal(h header) *wire.Refusal {
	return &wire.Refusal{Ticket: h.ticket, Cause: wire.Cause(h.b), Answers: r.u32(), Detail: r.text(wire.MaxText)}
}

func appendListing(dst []byte, m *wire.Listing) []byte {
	dst = header{typeListing, flags(m.More), uint8(len(m.Entries)), 0}.append(dst)
	dst = be.AppendUint32(dst, m.Answers)
	for _, e := range m.Entries {
		dst = appendInstant(be.AppendUint64(append(dst, 0), uint64(e.Size)), e.Modified)
		dst = appendText(dst, e.Name, wire.MaxName)
	}
	return dst
}

func (r *reader) listing(h header) *wire.Listing {
	m := &wire.Listing{More: h.flag(0), Answers: r.u32()}
	for i := 0; i < int(h.b) && !r.failed; i++ {
		r.u8() // the entry's flags, of which none is defined
		m.Entries = append(m.Entries, wire.Entry{
			Size: int64(r.u64()), Modified: r.instant(), Name: r.text(wire.MaxName),
		})
		r.require(m.Entries[i].Size >= 0)
	}
	return m
}
