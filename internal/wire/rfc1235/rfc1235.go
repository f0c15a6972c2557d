// Package rfc1235 is the wire format of RFC 1235. docs/spec/classic-wires.md gives our readings of it.
//
// A request and a block cannot be told apart by their bytes, so each end has a codec of its own.
package rfc1235

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/classic"
)

// The RFC's defaults.
const (
	TicketPort = 120
	BlockSize  = 512
)

const (
	requestTag = "RQTK"
	ticketTag  = "TIYT"
	ticketLen  = 24
	maxName    = 511
	full       = 'F'
	partial    = 'P'
)

var (
	be     = binary.BigEndian
	traits = wire.RFC1235
)

// Server is the server's wire.Codec.
type Server struct {
	report wire.Report
}

// Traits implements wire.Codec.
func (*Server) Traits() wire.Traits { return traits }

// Append implements wire.Codec.
func (*Server) Append(dst []byte, m wire.Message) []byte {
	switch m := m.(type) {
	case *wire.Ticket:
		address := m.Control.Addr().As4()
		dst = be.AppendUint32(append(dst, ticketTag...), m.Number)
		dst = be.AppendUint32(be.AppendUint32(dst, uint32(m.Layout.BlockSize)), uint32(m.Layout.Size))
		return be.AppendUint16(be.AppendUint16(append(dst, address[:]...), m.DataPort), m.Control.Port())
	case *wire.Block:
		start := len(dst)
		dst = be.AppendUint16(be.AppendUint16(classic.Begin(dst, m.Ticket), classic.Number(m)), uint16(len(m.Data)))
		return classic.Seal(append(dst, m.Data...), start)
	}
	return dst
}

// Decode implements wire.Codec.
func (s *Server) Decode(packet []byte) (wire.Message, error) {
	// The checksum comes first, since a ticket's number may read as RQTK.
	ticket, body, err := classic.Open(packet, 4)
	if err == nil {
		length := int(be.Uint16(body[2:]))
		s.report = wire.Report{Ticket: ticket, Runs: s.report.Runs[:0], Wants: s.report.Wants[:0]}
		err = wire.ErrMalformed
		switch {
		case body[0] == full && length == 0:
			s.report.Runs = append(s.report.Runs, blockmap.Range{End: wire.NoStripe})
			return &s.report, nil
		case body[0] == partial && length%2 == 0 && length <= len(body)-4:
			s.report.Wants = classic.Wants(s.report.Wants, body[4:][:length])
			return &s.report, nil
		}
	}
	rest, isRequest := bytes.CutPrefix(packet, []byte(requestTag))
	if !isRequest {
		return nil, err
	}
	name, _, ended := bytes.Cut(rest, []byte{0})
	if !ended || len(name) > maxName {
		return nil, wire.ErrMalformed
	}
	return &wire.Request{Name: string(name)}, nil
}

// Client is a client's wire.Codec. A TIYT does not say what it answers, so it is taken for the last request's.
type Client struct {
	asked wire.Request
	block wire.Block
}

// Traits implements wire.Codec.
func (*Client) Traits() wire.Traits { return traits }

// Append implements wire.Codec.
func (c *Client) Append(dst []byte, m wire.Message) []byte {
	switch m := m.(type) {
	case *wire.Request:
		c.asked = *m
		return append(append(append(dst, requestTag...), m.Name...), 0)
	case *wire.Report:
		start := len(dst)
		dst = classic.Begin(dst, m.Ticket)
		if len(m.Runs) > 0 {
			return classic.Seal(append(dst, full, 0, 0, 0), start)
		}
		dst = be.AppendUint16(append(dst, partial, 0), uint16(2*classic.Count(m.Wants)))
		return classic.Seal(classic.AppendNumbers(dst, m.Wants), start)
	}
	return dst
}

// Decode implements wire.Codec.
func (c *Client) Decode(packet []byte) (wire.Message, error) {
	ticket, body, err := classic.Open(packet, 4)
	if err == nil {
		if length := int(be.Uint16(body[2:])); length > 0 && length <= len(body)-4 {
			c.block = classic.Block(ticket, be.Uint16(body), body[4:][:length])
			return &c.block, nil
		}
		err = wire.ErrMalformed
	}
	if len(packet) < ticketLen || !bytes.HasPrefix(packet, []byte(ticketTag)) {
		return nil, err
	}
	m := &wire.Ticket{
		Number: be.Uint32(packet[4:]), Name: c.asked.Name, Answers: c.asked.Nonce,
		Layout: wire.Layout{
			BlockSize: int(min(be.Uint32(packet[8:]), 1<<30)), Size: int64(be.Uint32(packet[12:])),
			StripeBlocks: classic.StripeBlocks,
		},
		Control:  netip.AddrPortFrom(netip.AddrFrom4([4]byte(packet[16:])), be.Uint16(packet[22:])),
		DataPort: be.Uint16(packet[20:]),
	}
	copy(m.Serial[:], packet[4:16])
	if m.Layout.Check() != nil || traits.Fits(m.Layout) != nil {
		return nil, wire.ErrMalformed
	}
	return m, nil
}
