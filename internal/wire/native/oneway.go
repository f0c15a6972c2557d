package native

import (
	"math"
	"net/netip"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has the list of what a one-way sender has sent, and the part of a ticket that goes with it.

func appendSending(dst []byte, m *wire.Ticket) []byte {
	s := &m.Sending
	dst = be.AppendUint64(be.AppendUint64(dst, m.Version), uint64(s.Run))
	dst = be.AppendUint32(be.AppendUint32(dst, s.Place), s.Blocks)
	return appendDuration(appendAge(dst, s.Elapsed), s.Outage)
}

func (r *reader) sending(m *wire.Ticket) {
	m.Version = r.u64()
	m.Sending = wire.Sending{
		Run: wire.RunID(r.u64()), Place: r.u32(), Blocks: r.u32(), Elapsed: r.age(), Outage: r.duration(),
	}
}

func appendSentList(dst []byte, m *wire.SentList) []byte {
	dst = be.AppendUint64(header{typeSentList, flags(m.Last), uint8(len(m.Entries)), 0}.append(dst), uint64(m.Run))
	dst = be.AppendUint32(be.AppendUint32(be.AppendUint32(dst, m.Oldest), m.Newest), m.First)
	dst = appendDuration(dst, m.Gap)
	for i := range m.Entries {
		dst = appendSized(dst, func(dst []byte) []byte { return appendSentEntry(dst, &m.Entries[i]) })
	}
	return appendGroup(dst, m.Group)
}

func appendSentEntry(dst []byte, e *wire.SentEntry) []byte {
	dst = append(be.AppendUint32(append(dst, flags(e.Open, e.Withdrawn)), e.Ticket), e.Serial[:]...)
	dst = appendText(be.AppendUint64(dst, uint64(e.Size)), e.Name, wire.MaxName)
	dst = append(appendSized(dst, func(dst []byte) []byte { return appendMeta(dst, e.Meta) }), byte(len(e.To)))
	for _, addressee := range e.To {
		dst = be.AppendUint64(dst, uint64(addressee))
	}
	return dst
}

func (r *reader) sentList(h header) *wire.SentList {
	m := &wire.SentList{
		Last: h.flag(0), Run: wire.RunID(r.u64()), Oldest: r.u32(), Newest: r.u32(), First: r.u32(), Gap: r.duration(),
	}
	r.require(m.Oldest > 0 && m.First >= m.Oldest && m.Newest < math.MaxUint32 &&
		uint64(m.First)+uint64(h.b) <= uint64(m.Newest)+1)
	for i := 0; i < int(h.b) && !r.failed; i++ {
		entry := reader{rest: r.bytes(r.u16())}
		m.Entries = append(m.Entries, entry.sentEntry())
		r.require(!entry.failed)
	}
	r.extensions(func(tag int) bool {
		if tag == extensionGroup {
			m.Group = r.group()
		}
		return tag == extensionGroup
	})
	return m
}

func (r *reader) sentEntry() wire.SentEntry {
	set := r.u8()
	e := wire.SentEntry{Open: set&1 != 0, Withdrawn: set&2 != 0, Ticket: r.u32()}
	copy(e.Serial[:], r.bytes(len(e.Serial)))
	e.Size, e.Name = int64(r.u64()), r.text(wire.MaxName)
	pairs := reader{rest: r.bytes(r.u16())}
	e.Meta = pairs.meta()
	count := r.u8()
	r.require(!pairs.failed && e.Size >= 0 && e.Name != "" && count <= wire.MaxListedAddressees)
	for ; count > 0 && !r.failed; count-- {
		e.To = append(e.To, wire.Addressee(r.u64()))
	}
	return e
}

func appendGroup(dst []byte, group netip.Addr) []byte {
	if !group.IsValid() {
		return dst
	}
	return appendSized(append(dst, extensionGroup), func(dst []byte) []byte { return append(dst, group.AsSlice()...) })
}

func (r *reader) group() netip.Addr {
	group, ok := netip.AddrFromSlice(r.rest)
	r.require(ok)
	return group
}
