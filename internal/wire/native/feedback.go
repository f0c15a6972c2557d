package native

import "github.com/coherentcast/cfdp/internal/wire"

// This file has the packets about what a receiver holds: reports, receipts and their acks.

// asBitmap marks a want whose blocks are a bitmap and not a list. The other bits are the length in octets.
const asBitmap = 0x80

func appendReport(dst []byte, m *wire.Report) []byte {
	dst = header{typeReport, flags(m.Polled, m.Prompt), uint8(len(m.Wants)), m.Ticket}.append(dst)
	dst = be.AppendUint32(be.AppendUint64(dst, uint64(m.Receiver)), m.Poll)
	dst = appendDuration(dst, m.Delay)
	for _, n := range [...]uint32{m.Arrival, m.Packets, m.Room, m.Held, m.HostDrops} {
		dst = be.AppendUint32(dst, n)
	}
	dst = appendSpan(be.AppendUint16(dst, uint16(m.Loss)), m.Digests)
	dst = appendSpans(dst, m.Runs)
	for _, want := range m.Wants {
		dst = appendWant(dst, want)
	}
	return dst
}

func appendWant(dst []byte, w wire.Want) []byte {
	dst = be.AppendUint32(dst, w.Stripe)
	if octets := w.Blocks.Max()/8 + 1; octets < w.Blocks.Len() {
		dst = append(dst, asBitmap|byte(octets))
		for i := range octets {
			dst = append(dst, byte(w.Blocks[i/8]>>(i%8*8)))
		}
		return dst
	}
	dst = append(dst, byte(w.Blocks.Len()))
	for block := range w.Blocks.All() {
		dst = append(dst, byte(block))
	}
	return dst
}

func (r *reader) report(h header, m *wire.Report) *wire.Report {
	*m = wire.Report{
		Ticket: h.ticket, Polled: h.flag(0), Prompt: h.flag(1),
		Receiver: wire.ReceiverID(r.u64()), Poll: r.u32(), Delay: r.duration(),
		Arrival: r.u32(), Packets: r.u32(), Room: r.u32(), Held: r.u32(), HostDrops: r.u32(),
		Loss: wire.Fraction(r.u16()), Digests: r.span(),
		Runs: r.spans(m.Runs[:0], wire.MaxRuns), Wants: m.Wants[:0],
	}
	for i := 0; i < int(h.b) && !r.failed; i++ {
		m.Wants = append(m.Wants, r.want())
	}
	return m
}

func (r *reader) want() wire.Want {
	w := wire.Want{Stripe: r.u32()}
	form := r.u8()
	r.require(form&^asBitmap <= wire.MaxSymbols/8)
	for i, octet := range r.bytes(form &^ asBitmap) {
		if form&asBitmap != 0 {
			w.Blocks[i/8] |= uint64(octet) << (i % 8 * 8)
		} else {
			w.Blocks.Add(int(octet))
		}
	}
	w.Need = w.Blocks.Len()
	r.require(w.Need > 0)
	return w
}

func appendReceipt(dst []byte, m *wire.Receipt) []byte {
	dst = header{typeReceipt, 0, uint8(m.Outcome), m.Ticket}.append(dst)
	dst = be.AppendUint64(dst, uint64(m.Receiver))
	return appendText(appendText(dst, m.Host, wire.MaxText), m.Detail, wire.MaxText)
}

func (r *reader) receipt(h header) *wire.Receipt {
	return &wire.Receipt{
		Ticket: h.ticket, Outcome: wire.Outcome(h.b), Receiver: wire.ReceiverID(r.u64()),
		Host: r.text(wire.MaxText), Detail: r.text(wire.MaxText),
	}
}

func appendAck(dst []byte, m *wire.Ack) []byte {
	dst = header{typeAck, 0, uint8(len(m.Receivers)), m.Ticket}.append(dst)
	for _, id := range m.Receivers {
		dst = be.AppendUint64(dst, uint64(id))
	}
	return dst
}

func (r *reader) ack(h header, m *wire.Ack) *wire.Ack {
	*m = wire.Ack{Ticket: h.ticket, Receivers: m.Receivers[:0]}
	r.require(h.b <= wire.MaxAcked)
	for ids := r.bytes(8 * int(h.b)); len(ids) > 0; ids = ids[8:] {
		m.Receivers = append(m.Receivers, wire.ReceiverID(be.Uint64(ids)))
	}
	return m
}
