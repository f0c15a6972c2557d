package pdu

import (
	"math"

	"github.com/coherentcast/cfdp/blockmap"
)

const (
	codeEOF       = 0x04
	codeFinished  = 0x05
	codeACK       = 0x06
	codeMetadata  = 0x07
	codeNAK       = 0x08
	codePrompt    = 0x09
	codeKeepAlive = 0x0c
)

// Body is a pointer to one of the eight kinds of PDU.
type Body interface {
	append(dst []byte, offsetWidth int) []byte
}

func goesToSender(body Body) bool {
	switch body := body.(type) {
	case *Finished, *NAK, *KeepAlive:
		return true
	case *ACK:
		return !body.OfFinished
	}
	return false
}

// MaxSegmentMetadata is the most bytes that can describe one segment.
const MaxSegmentMetadata = 63

// FileData is one segment of a file.
type FileData struct {
	Offset uint64
	Data   []byte

	Described   bool // the next two are present
	RecordState uint8
	Metadata    []byte
}

func (d *FileData) append(dst []byte, width int) []byte {
	if d.Described {
		dst = append(append(dst, d.RecordState<<6|byte(len(d.Metadata))), d.Metadata...)
	}
	return append(appendNumber(dst, d.Offset, width), d.Data...)
}

func (d *FileData) read(r *reader, width int, described bool) {
	*d = FileData{Described: described}
	if described {
		first := r.byte()
		d.RecordState, d.Metadata = first>>6, r.take(int(first&MaxSegmentMetadata))
	}
	d.Offset = r.number(width)
	d.Data = r.left
	r.short = r.short || d.Offset > math.MaxUint64-uint64(len(d.Data))
}

// Metadata opens a transaction. With two empty names there is no file.
type Metadata struct {
	Closure             bool
	ChecksumType        uint8
	Size                uint64 // 0 is empty, or not known yet
	Source, Destination string
	Options
}

func (m *Metadata) append(dst []byte, width int) []byte {
	dst = appendNumber(append(dst, codeMetadata, bit(m.Closure, 0x40)|m.ChecksumType), m.Size, width)
	return m.appendTLVs(appendLV(appendLV(dst, m.Source), m.Destination))
}

// EOF ends the data or, with a condition, cancels.
type EOF struct {
	Condition uint8
	Checksum  uint32
	Size      uint64
	Location  Entity // of the fault
}

func (e *EOF) append(dst []byte, width int) []byte {
	dst = appendNumber(append(dst, codeEOF, e.Condition<<4), uint64(e.Checksum), 4)
	return appendLocation(appendNumber(dst, e.Size, width), e.Location)
}

// What became of a file.
const (
	FileDiscarded = iota
	FileRefused
	FileRetained
	FileUnreported
)

// Outcome is how a transaction ended at its receiver.
type Outcome struct {
	Condition  uint8
	Incomplete bool
	FileStatus uint8
	Responses  []Response
}

func (o Outcome) pack() byte {
	return o.Condition<<4 | bit(o.Incomplete, 4) | o.FileStatus
}

func (o *Outcome) unpack(b byte) {
	o.Condition, o.Incomplete, o.FileStatus = b>>4, b&4 != 0, b&3
}

// Finished gives the sender the outcome.
type Finished struct {
	Outcome
	Location Entity // of the fault
}

func (f *Finished) append(dst []byte, _ int) []byte {
	dst = append(dst, codeFinished, f.pack())
	for _, response := range f.Responses {
		dst = appendLV(append(dst, tlvResponse), response.value())
	}
	return appendLocation(dst, f.Location)
}

// What an entity knows of a transaction.
const (
	StatusUndefined = iota
	StatusActive
	StatusTerminated
	StatusUnrecognized
)

// ACK acknowledges an EOF or a Finished.
type ACK struct {
	OfFinished bool
	Condition  uint8
	Status     uint8
}

func (a *ACK) append(dst []byte, _ int) []byte {
	acknowledged := byte(codeEOF << 4)
	if a.OfFinished {
		acknowledged = codeFinished<<4 | 1
	}
	return append(dst, codeACK, acknowledged, a.Condition<<4|a.Status)
}

// NAK asks for ranges of bytes again. The zero range asks for the Metadata.
type NAK struct {
	Scope  blockmap.Range
	Ranges []blockmap.Range
}

func (n *NAK) append(dst []byte, width int) []byte {
	dst = appendRange(append(dst, codeNAK), n.Scope, width)
	for _, r := range n.Ranges {
		dst = appendRange(dst, r, width)
	}
	return dst
}

func appendRange(dst []byte, r blockmap.Range, width int) []byte {
	return appendNumber(appendNumber(dst, r.First, width), r.End, width)
}

func (r *reader) span(width int) blockmap.Range {
	return blockmap.Range{First: r.number(width), End: r.number(width)}
}

// Prompt asks for a Keep Alive, or else for a NAK.
type Prompt struct {
	KeepAlive bool
}

func (p *Prompt) append(dst []byte, _ int) []byte {
	return append(dst, codePrompt, bit(p.KeepAlive, 0x80))
}

// KeepAlive says how far into the file the receiver has got.
type KeepAlive struct {
	Progress uint64
}

func (k *KeepAlive) append(dst []byte, width int) []byte {
	return appendNumber(append(dst, codeKeepAlive), k.Progress, width)
}

// readDirective returns nil for a reserved code.
func readDirective(r *reader, width int) Body {
	switch r.byte() {
	case codeMetadata:
		first := r.byte()
		m := &Metadata{
			Closure: first&0x40 != 0, ChecksumType: first & 15,
			Size: r.number(width), Source: r.name(), Destination: r.name(),
		}
		m.readTLVs(r)
		return m
	case codeEOF:
		e := &EOF{Condition: r.byte() >> 4, Checksum: uint32(r.number(4)), Size: r.number(width)}
		_, e.Location = readTail(r)
		return e
	case codeFinished:
		f := new(Finished)
		f.unpack(r.byte())
		f.Responses, f.Location = readTail(r)
		return f
	case codeACK:
		if of, second := r.byte()>>4, r.byte(); of == codeEOF || of == codeFinished {
			return &ACK{OfFinished: of == codeFinished, Condition: second >> 4, Status: second & 3}
		}
	case codeNAK:
		n := &NAK{Scope: r.span(width)}
		for r.more() {
			n.Ranges = append(n.Ranges, r.span(width))
		}
		return n
	case codePrompt:
		return &Prompt{KeepAlive: r.byte()&0x80 != 0}
	case codeKeepAlive:
		return &KeepAlive{Progress: r.number(width)}
	}
	return nil
}
