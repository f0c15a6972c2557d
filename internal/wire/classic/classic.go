// Package classic holds what the RFC 1235 and CFTP wires share: their checksum, and 16-bit block numbers.
package classic

import (
	"encoding/binary"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
)

// StripeBlocks is how senders and receivers group these wires' blocks. It shows nowhere on the wire.
const StripeBlocks = 128

// HeaderLen is the ticket and the checksum.
const HeaderLen = 8

func sum(packet []byte) (total uint32) {
	for ; len(packet) >= 4; packet = packet[4:] {
		total += binary.BigEndian.Uint32(packet)
	}
	var ragged [4]byte
	copy(ragged[:], packet)
	return total + binary.BigEndian.Uint32(ragged[:])
}

// Begin appends a ticket and room for the checksum.
func Begin(dst []byte, ticket uint32) []byte {
	return append(binary.BigEndian.AppendUint32(dst, ticket), 0, 0, 0, 0)
}

// Seal sets the checksum of the packet that begins at start, so that its 32-bit words sum to zero.
func Seal(dst []byte, start int) []byte {
	binary.BigEndian.PutUint32(dst[start+4:], -sum(dst[start:]))
	return dst
}

// Open checks a packet, and returns its ticket and what follows the checksum, which is at least that long.
func Open(packet []byte, least int) (ticket uint32, body []byte, err error) {
	if len(packet) < HeaderLen+least {
		return 0, nil, wire.ErrForeign
	}
	if sum(packet) != 0 {
		return 0, nil, wire.ErrChecksum
	}
	return binary.BigEndian.Uint32(packet), packet[HeaderLen:], nil
}

// Number is a block's number in the file.
func Number(m *wire.Block) uint16 {
	return uint16(m.Stripe*StripeBlocks + uint32(m.Symbol))
}

// Block is the message for a numbered block. The packet does not say how many blocks its stripe has.
func Block(ticket uint32, number uint16, data []byte) wire.Block {
	return wire.Block{
		Ticket: ticket, Stripe: uint32(number) / StripeBlocks, Symbol: int(number) % StripeBlocks, Data: data,
	}
}

// Count is how many blocks the wants name.
func Count(wants []wire.Want) (n int) {
	for _, w := range wants {
		n += w.Blocks.Len()
	}
	return n
}

// AppendNumbers appends the number of each block that the wants name.
func AppendNumbers(dst []byte, wants []wire.Want) []byte {
	for _, w := range wants {
		for block := range w.Blocks.All() {
			dst = binary.BigEndian.AppendUint16(dst, uint16(int(w.Stripe)*StripeBlocks+block))
		}
	}
	return dst
}

// Wants appends the wants for a list of block numbers, which may be in any order.
func Wants(wants []wire.Want, numbers []byte) []wire.Want {
	for ; len(numbers) >= 2; numbers = numbers[2:] {
		block := Block(0, binary.BigEndian.Uint16(numbers), nil)
		at := len(wants) - 1
		if at < 0 || wants[at].Stripe != block.Stripe {
			at = slices.IndexFunc(wants, func(w wire.Want) bool { return w.Stripe == block.Stripe })
			if at < 0 {
				at, wants = len(wants), append(wants, wire.Want{Stripe: block.Stripe})
			}
		}
		wants[at].Blocks.Add(block.Symbol)
		wants[at].Need = wants[at].Blocks.Len()
	}
	return wants
}
