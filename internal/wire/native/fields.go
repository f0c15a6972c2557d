package native

import (
	"encoding/binary"
	"math"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
)

var be = binary.BigEndian

const (
	// extensionPadding is one byte long, with no length and no value.
	extensionPadding = 0
	// extensionCritical and above change a packet's meaning, so a reader that does not know one drops the packet.
	extensionCritical = 128
)

// reader takes fields off a packet. Once it has failed it yields zeros, so that callers check only at the end.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) require(ok bool) {
	if !ok {
		r.rest, r.failed = nil, true
	}
}

func (r *reader) bytes(n int) []byte {
	r.require(n <= len(r.rest))
	if r.failed {
		return nil
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) number(octets int) uint64 {
	var n uint64
	for _, b := range r.bytes(octets) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) u8() int     { return int(r.number(1)) }
func (r *reader) u16() int    { return int(r.number(2)) }
func (r *reader) u32() uint32 { return uint32(r.number(4)) }
func (r *reader) u64() uint64 { return r.number(8) }

func (r *reader) text(limit int) string {
	n := r.u16()
	r.require(n <= limit)
	return string(r.bytes(n))
}

func appendText(dst []byte, s string, limit int) []byte {
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") // the cut may fall inside a character
	}
	return append(be.AppendUint16(dst, uint16(len(s))), s...)
}

func (r *reader) duration() time.Duration {
	return time.Duration(r.u32()) * time.Microsecond
}

func appendDuration(dst []byte, d time.Duration) []byte {
	return be.AppendUint32(dst, uint32(min(max(d.Microseconds(), 0), math.MaxUint32)))
}

// An age is in milliseconds, with room for 34 years.
const ageLen = 5

func (r *reader) age() time.Duration {
	return time.Duration(r.number(ageLen)) * time.Millisecond
}

func appendAge(dst []byte, age time.Duration) []byte {
	millis := min(max(age.Milliseconds(), 0), 1<<(8*ageLen)-1)
	return be.AppendUint32(append(dst, byte(millis>>32)), uint32(millis))
}

func (r *reader) instant() time.Time {
	if micros := int64(r.u64()); micros != 0 {
		return time.UnixMicro(micros)
	}
	return time.Time{}
}

func appendInstant(dst []byte, t time.Time) []byte {
	if t.IsZero() {
		return be.AppendUint64(dst, 0)
	}
	return be.AppendUint64(dst, uint64(t.UnixMicro()))
}

func (r *reader) span() blockmap.Range {
	first, count := uint64(r.u32()), uint64(r.u32())
	r.require(first+count <= math.MaxUint32)
	return blockmap.Range{First: first, End: first + count}
}

func appendSpan(dst []byte, span blockmap.Range) []byte {
	return be.AppendUint32(be.AppendUint32(dst, uint32(span.First)), uint32(span.Len()))
}

func (r *reader) spans(into []blockmap.Range, limit int) []blockmap.Range {
	n := r.u8()
	r.require(n <= limit)
	for ; n > 0 && !r.failed; n-- {
		into = append(into, r.span())
	}
	return into
}

func appendSpans(dst []byte, spans []blockmap.Range) []byte {
	dst = append(dst, byte(len(spans)))
	for _, span := range spans {
		dst = appendSpan(dst, span)
	}
	return dst
}

// flags packs its arguments into a byte, the first into the lowest bit.
func flags(set ...bool) (octet uint8) {
	for bit, on := range set {
		if on {
			octet |= 1 << bit
		}
	}
	return octet
}

func (h header) flag(bit int) bool {
	return h.a&(1<<bit) != 0
}

// extension returns the next extension, skipping padding.
func (r *reader) extension() (tag int, value reader, ok bool) {
	for len(r.rest) > 0 {
		tag = r.u8()
		if tag != extensionPadding {
			value.rest = r.bytes(r.u16())
			return tag, value, !r.failed
		}
	}
	return 0, value, false
}

// extensions calls take for each extension, with r reading its value. It reports whether it knows the tag.
func (r *reader) extensions(take func(tag int) bool) {
	for tag, value, ok := r.extension(); ok; tag, value, ok = r.extension() {
		rest := r.rest
		r.rest = value.rest
		r.require(take(tag) || tag < extensionCritical)
		if !r.failed {
			r.rest = rest
		}
	}
}

func (r *reader) skipExtensions() {
	for tag, _, ok := r.extension(); ok; tag, _, ok = r.extension() {
		r.require(tag < extensionCritical)
	}
}

// appendSized appends what fill does, behind its length.
func appendSized(dst []byte, fill func([]byte) []byte) []byte {
	start := len(dst)
	dst = fill(append(dst, 0, 0))
	be.PutUint16(dst[start:], uint16(len(dst)-start-2))
	return dst
}
