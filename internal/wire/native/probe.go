package native

import (
	"net/netip"

	"github.com/coherentcast/cfdp/internal/wire"
)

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
