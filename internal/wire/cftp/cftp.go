// Package cftp is the wire format of the Coherent File Transport Protocol, the Internet-Draft of December 1997.
// docs/spec/classic-wires.md gives our readings of it.
//
// A request and a block cannot be told apart by their bytes, so each end has a codec of its own.
package cftp

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/classic"
)

const (
	ticketType = 'T'
	blockType  = 'B'
	nameLen    = 255
	// ticketBody is what a ticket has between its checksum and its user data.
	ticketBody = 8 + nameLen
	// requestHeader is what a partial request has before its block numbers.
	requestHeader = classic.HeaderLen + 2
)

var (
	be     = binary.BigEndian
	traits = wire.CFTP
)

// Check reports what keeps a ticket from being sent on this wire.
func Check(t *wire.Ticket) error {
	if len(t.Name) >= nameLen {
		return fmt.Errorf("the name has %d bytes, and a CFTP ticket holds %d; shorten it with --name",
			len(t.Name), nameLen-1)
	}
	if n, room := len(userData(t)), max(t.Layout.BlockSize-nameLen, 0); n > room {
		return fmt.Errorf("the metadata and recipients take %d bytes, and a CFTP ticket holds %d; "+
			"use a larger --block-size, or the native wire", n, room)
	}
	return nil
}

// Source is the sender's wire.Codec.
type Source struct {
	report wire.Report
}

// Traits implements wire.Codec.
func (*Source) Traits() wire.Traits { return traits }

// Append implements wire.Codec.
func (*Source) Append(dst []byte, m wire.Message) []byte {
	start := len(dst)
	switch m := m.(type) {
	case *wire.Ticket:
		var name [nameLen]byte
		copy(name[:nameLen-1], m.Name)
		data := userData(m)
		dst = be.AppendUint16(append(classic.Begin(dst, m.Number), ticketType, 0), uint16(len(data)))
		dst = be.AppendUint16(be.AppendUint16(dst, uint16(m.Layout.TotalBlocks())), uint16(m.Layout.BlockSize))
		return classic.Seal(append(append(dst, name[:]...), data...), start)
	case *wire.Block:
		var eot byte
		if m.Last {
			eot = 1
		}
		dst = be.AppendUint16(append(classic.Begin(dst, m.Ticket), blockType, eot), classic.Number(m))
		return classic.Seal(append(dst, m.Data...), start)
	}
	return dst
}

// Decode implements wire.Codec.
func (s *Source) Decode(packet []byte) (wire.Message, error) {
	ticket, body, err := classic.Open(packet, 2)
	if err != nil {
		return nil, err
	}
	length := 2 * int(be.Uint16(body))
	if length > len(body)-2 {
		return nil, wire.ErrMalformed
	}
	if length == 0 {
		return &wire.Receipt{Ticket: ticket, Outcome: wire.Delivered}, nil
	}
	s.report = wire.Report{Ticket: ticket, Wants: classic.Wants(s.report.Wants[:0], body[2:][:length])}
	return &s.report, nil
}

// ReadRequest reads one partial request from a TCP stream into buf, growing it as needed.
func ReadRequest(stream io.Reader, buf []byte) ([]byte, error) {
	buf = slices.Grow(buf[:0], requestHeader)[:requestHeader]
	if _, err := io.ReadFull(stream, buf); err != nil {
		return nil, err
	}
	length := 2 * int(be.Uint16(buf[classic.HeaderLen:]))
	buf = slices.Grow(buf, length)[:requestHeader+length]
	_, err := io.ReadFull(stream, buf[requestHeader:])
	return buf, err
}

// Recipient is a receiver's wire.Codec.
type Recipient struct {
	block wire.Block
}

// Traits implements wire.Codec.
func (*Recipient) Traits() wire.Traits { return traits }

// Append implements wire.Codec. The wire cannot say that a transfer failed.
func (*Recipient) Append(dst []byte, m wire.Message) []byte {
	start := len(dst)
	switch m := m.(type) {
	case *wire.Report:
		if count := classic.Count(m.Wants); count > 0 { // an empty request would be an acknowledgement
			return classic.Seal(
				classic.AppendNumbers(be.AppendUint16(classic.Begin(dst, m.Ticket), uint16(count)), m.Wants), start,
			)
		}
	case *wire.Receipt:
		if m.Outcome == wire.Delivered {
			return classic.Seal(append(classic.Begin(dst, m.Ticket), 0, 0), start)
		}
	}
	return dst
}

// Decode implements wire.Codec.
func (r *Recipient) Decode(packet []byte) (wire.Message, error) {
	ticket, body, err := classic.Open(packet, 5)
	switch {
	case err != nil:
		return nil, err
	case body[0] == blockType:
		r.block = classic.Block(ticket, be.Uint16(body[2:]), body[4:])
		r.block.Last = body[1] != 0
		return &r.block, nil
	case body[0] != ticketType:
		return nil, wire.ErrForeign
	case len(body) < ticketBody+int(be.Uint16(body[2:])):
		return nil, wire.ErrMalformed
	}
	count, blockSize := int64(be.Uint16(body[4:])), int(be.Uint16(body[6:]))
	name, _, _ := bytes.Cut(body[8:ticketBody], []byte{0})
	m := &wire.Ticket{
		Number: ticket, Name: string(name), Push: true,
		// The last block may turn out shorter.
		Layout: wire.Layout{Size: count * int64(blockSize), BlockSize: blockSize, StripeBlocks: classic.StripeBlocks},
	}
	sum := sha256.Sum256(packet)
	copy(m.Serial[:], sum[:])
	readUserData(m, body[ticketBody:][:be.Uint16(body[2:])])
	if m.Layout.Check() != nil || m.Name == "" {
		return nil, wire.ErrMalformed
	}
	return m, nil
}
