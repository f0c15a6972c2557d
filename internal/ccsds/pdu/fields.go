package pdu

import "math/bits"

// MaxValue is the most bytes in a name, or in any other LV or TLV.
const MaxValue = 255

// reader takes fields from the front of a slice. Past the end it gives zeros, and remembers that it ran short.
type reader struct {
	left  []byte
	short bool
}

func (r *reader) more() bool {
	return len(r.left) > 0
}

func (r *reader) take(n int) []byte {
	if n > len(r.left) {
		r.left, r.short = nil, true
		return nil
	}
	taken := r.left[:n:n]
	r.left = r.left[n:]
	return taken
}

func (r *reader) number(width int) (n uint64) {
	for _, b := range r.take(width) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) byte() byte {
	return byte(r.number(1))
}

func (r *reader) lv() []byte {
	return r.take(int(r.byte()))
}

func (r *reader) name() string {
	return string(r.lv())
}

func (r *reader) entity() Entity {
	value := reader{left: r.lv()}
	width := len(value.left)
	r.short = r.short || width < 1 || width > 8
	return Entity{value.number(width), width}
}

func appendNumber(dst []byte, n uint64, width int) []byte {
	for i := width - 1; i >= 0; i-- {
		dst = append(dst, byte(n>>(8*i)))
	}
	return dst
}

func appendLV[T string | []byte](dst []byte, value T) []byte {
	return append(append(dst, byte(len(value))), value...)
}

// Entity is an entity's ID with the width that it is written in. The zero value is no entity.
type Entity struct {
	ID    uint64
	Width int
}

func (e Entity) appendLV(dst []byte) []byte {
	return appendNumber(append(dst, byte(e.Width)), e.ID, e.Width)
}

// Width is the fewest bytes that hold n, and at least the given number.
func Width(n uint64, least int) int {
	return max((bits.Len64(n)+7)/8, least)
}
