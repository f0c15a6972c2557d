package native

import "github.com/coherentcast/cfdp/internal/wire"

// This file has the packets that choose between multicast and unicast.

func appendSteer(dst []byte, m *wire.Steer) []byte {
	dst = be.AppendUint64(header{typeSteer, uint8(m.Order), uint8(m.Left), m.Ticket}.append(dst), m.Cookie)
	dst = be.AppendUint16(be.AppendUint16(dst, m.Train), uint16(m.Padding))
	return append(dst, make([]byte, m.Padding)...)
}

func (r *reader) steer(h header) *wire.Steer {
	m := &wire.Steer{Ticket: h.ticket, Order: wire.Order(h.a), Left: int(h.b), Cookie: r.u64(), Train: uint16(r.u16())}
	m.Padding = len(r.bytes(r.u16()))
	return m
}

func appendTiming(dst []byte, m *wire.Timing) []byte {
	dst = be.AppendUint64(header{typeTiming, 0, uint8(m.Packets), m.Ticket}.append(dst), m.Cookie)
	return appendDuration(appendDuration(be.AppendUint16(dst, m.Train), m.Span), m.Longest)
}

func (r *reader) timing(h header) *wire.Timing {
	return &wire.Timing{
		Ticket: h.ticket, Packets: int(h.b), Cookie: r.u64(), Train: uint16(r.u16()),
		Span: r.duration(), Longest: r.duration(),
	}
}
