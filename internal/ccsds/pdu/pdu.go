// Package pdu reads and writes the protocol data units of CCSDS 727.0-B-5. It knows their layout, and nothing of
// what an entity does with them.
package pdu

import (
	"encoding/binary"
	"errors"
)

// Reasons why Decode refuses a packet.
var (
	ErrMalformed = errors.New("malformed PDU")
	ErrCRC       = errors.New("wrong PDU CRC")
	ErrVersion   = errors.New("not a known version of CCSDS CFDP")
)

// The first byte of the header, and then the fourth.
const (
	version5       = 1 << 5
	fileData       = 0x10
	towardSender   = 0x08
	unacknowledged = 0x04
	hasCRC         = 0x02
	largeFile      = 0x01

	keepsRecords       = 0x80
	hasSegmentMetadata = 0x08
)

// Header is what every PDU starts with. Source is the file's sender, whichever way the PDU travels.
type Header struct {
	TowardSender   bool // Append sets it from the body
	Unacknowledged bool // class 1
	CRC            bool
	Large          bool // sizes and offsets take 8 bytes, and not 4
	KeepsRecords   bool

	IDWidth, SequenceWidth        int // 1 to 8
	Source, Sequence, Destination uint64
}

// Overhead is what a PDU takes besides its body.
func (h Header) Overhead() int {
	if h.CRC {
		return h.length() + 2
	}
	return h.length()
}

func (h Header) length() int {
	return 4 + 2*h.IDWidth + h.SequenceWidth
}

// OffsetWidth is the width of a size or an offset.
func (h Header) OffsetWidth() int {
	if h.Large {
		return 8
	}
	return 4
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}

// Append adds a PDU to dst. The caller must make sure that each value fits its field.
func Append(dst []byte, h Header, body Body) []byte {
	data, isData := body.(*FileData)
	start := len(dst)
	dst = append(dst,
		version5|bit(isData, fileData)|bit(goesToSender(body), towardSender)|bit(h.Unacknowledged, unacknowledged)|
			bit(h.CRC, hasCRC)|bit(h.Large, largeFile),
		0, 0,
		bit(h.KeepsRecords, keepsRecords)|byte(h.IDWidth-1)<<4|bit(isData && data.Described, hasSegmentMetadata)|
			byte(h.SequenceWidth-1))
	dst = appendNumber(dst, h.Source, h.IDWidth)
	dst = appendNumber(dst, h.Sequence, h.SequenceWidth)
	dst = appendNumber(dst, h.Destination, h.IDWidth)
	dst = body.append(dst, h.OffsetWidth())
	binary.BigEndian.PutUint16(dst[start+1:], uint16(len(dst)-start+h.Overhead()-2*h.length()))
	if h.CRC {
		dst = binary.BigEndian.AppendUint16(dst, crc16(dst[start:]))
	}
	return dst
}

// Decoder parses PDUs. The zero value is ready.
type Decoder struct {
	data FileData // reused, so that file data costs no allocation
}

// Decode parses the PDU at the start of a packet, and returns what follows it. The body may point into the packet
// and into the decoder, and is valid until the next call.
func (d *Decoder) Decode(packet []byte) (h Header, body Body, rest []byte, err error) {
	r := reader{left: packet}
	flags, length, widths := r.byte(), int(r.number(2)), r.byte()
	h = Header{
		Unacknowledged: flags&unacknowledged != 0, CRC: flags&hasCRC != 0, Large: flags&largeFile != 0,
		KeepsRecords: widths&keepsRecords != 0, IDWidth: int(widths>>4&7) + 1, SequenceWidth: int(widths&7) + 1,
	}
	h.Source, h.Sequence, h.Destination = r.number(h.IDWidth), r.number(h.SequenceWidth), r.number(h.IDWidth)
	field := reader{left: r.take(length)}
	switch {
	case flags&0xe0 > version5:
		return h, nil, nil, ErrVersion
	case r.short || h.CRC && length < 2:
		return h, nil, nil, ErrMalformed
	case h.CRC && crc16(packet[:h.length()+length]) != 0:
		return h, nil, nil, ErrCRC
	case h.CRC:
		field.left = field.left[:length-2]
	}
	if flags&fileData != 0 {
		d.data.read(&field, h.OffsetWidth(), widths&hasSegmentMetadata != 0)
		body = &d.data
	} else {
		body = readDirective(&field, h.OffsetWidth())
	}
	if body == nil || field.short {
		return h, nil, nil, ErrMalformed
	}
	h.TowardSender = goesToSender(body) // the type of PDU decides it, and some peers leave the bit at 0
	return h, body, r.left, nil
}
