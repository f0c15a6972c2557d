package native

import "github.com/coherentcast/cfdp/internal/wire"

func appendPresence(dst []byte, m *wire.Presence) []byte {
	dst = header{typePresence, flags(m.Listening, m.Receiving, m.Lagging, m.Unicast), 0, m.Ticket}.append(dst)
	dst = be.AppendUint16(be.AppendUint16(be.AppendUint64(dst, uint64(m.Receiver)), uint16(m.Share)), uint16(m.Loss))
	return appendText(dst, m.Host, wire.MaxText)
}

func (r *reader) presence(h header) *wire.Presence {
	return &wire.Presence{
		Ticket: h.ticket, Listening: h.flag(0), Receiving: h.flag(1), Lagging: h.flag(2), Unicast: h.flag(3),
		Receiver: wire.ReceiverID(r.u64()), Share: wire.Fraction(r.u16()), Loss: wire.Fraction(r.u16()), Host: r.text(wire.MaxText),
	}
}
