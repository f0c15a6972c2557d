package native

import (
	"net/netip"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file has the packets for diagnosing paths and machines: probes, and presences.

// A question has every field of an answer, so that the two are equally long.
func appendProbe(dst []byte, m *wire.Probe) []byte {
	dst = be.AppendUint32(header{typeProbe, flags(m.Answer, m.ToGroup), 0, 0}.append(dst), m.Nonce)
	dst = be.AppendUint16(be.AppendUint16(dst, m.Number), uint16(m.BlockSize))
	address := m.Data.Addr().As16()
	dst = be.AppendUint16(append(dst, address[:]...), m.Data.Port())
	return append(be.AppendUint16(dst, uint16(m.Padding)), make([]byte, m.Padding)...)
}

func (r *reader) probe(h header) *wire.Probe {
	m := &wire.Probe{Answer: h.flag(0), ToGroup: h.flag(1), Nonce: r.u32(), Number: uint16(r.u16()), BlockSize: r.u16()}
	address, _ := netip.AddrFromSlice(r.bytes(16)) // if it is short, the reader has failed
	if port := uint16(r.u16()); port != 0 {
		m.Data = netip.AddrPortFrom(address.Unmap(), port)
	}
	m.Padding = len(r.bytes(r.u16()))
	return m
}

const extensionReason = 4

func appendPresence(dst []byte, m *wire.Presence) []byte {
	dst = header{
		typePresence, flags(m.Listening, m.Receiving, m.Lagging, m.Unicast, m.Waiting, m.Refusing), 0, m.Ticket,
	}.append(dst)
	dst = be.AppendUint16(be.AppendUint16(be.AppendUint64(dst, uint64(m.Receiver)), uint16(m.Share)), uint16(m.Loss))
	dst = appendIdentity(appendText(dst, m.Host, wire.MaxText), m.Identity)
	if m.Reason != "" {
		dst = appendSized(append(dst, extensionReason), func(dst []byte) []byte {
			return appendText(dst, m.Reason, wire.MaxText)
		})
	}
	return dst
}

func (r *reader) presence(h header) *wire.Presence {
	m := &wire.Presence{
		Ticket: h.ticket, Listening: h.flag(0), Receiving: h.flag(1), Lagging: h.flag(2), Unicast: h.flag(3),
		Waiting: h.flag(4), Refusing: h.flag(5),
		Receiver: wire.ReceiverID(r.u64()), Share: wire.Fraction(r.u16()), Loss: wire.Fraction(r.u16()),
		Host: r.text(wire.MaxText),
	}
	r.extensions(func(tag int) bool {
		switch tag {
		case extensionIdentity:
			m.Identity = r.identity()
		case extensionReason:
			m.Reason = r.text(wire.MaxText)
		default:
			return false
		}
		return true
	})
	return m
}
