// Package native is the default wire format. docs/spec/native.md specifies it.
package native

import (
	"crypto/ed25519"
	"hash/crc32"

	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	// version is the first byte of every packet. The high bits make stray traffic easy to tell apart.
	version = 0xC1

	headerLen   = 8
	checksumLen = 4
	// BlockOverhead is what a data packet adds to its block.
	BlockOverhead = headerLen + 4 + checksumLen
)

type packetType uint8

const (
	typeBlock packetType = 1 + iota
	typeTicket
	typeDigests
	typePoll
	typeReport
	typeReceipt
	typeAck
	typeRequest
	typeRefusal
	typeListRequest
	typeListing
	typeBundle
	typeCookie
	typePiece
	typeKeyNotice
	typePacked
	typePackedPiece
	typeZeros
	typePrints
	typeProbe
	typeRollCall
	typePresence
	typeSteer
	typeTiming
	typeLayerRow
	typeStart
	typeSentList
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// header is the start of every packet. What a and b mean depends on the type; mostly a holds flags.
type header struct {
	kind   packetType
	a, b   uint8
	ticket uint32
}

func (h header) append(dst []byte) []byte {
	return be.AppendUint32(append(dst, version, byte(h.kind), h.a, h.b), h.ticket)
}

// Codec implements wire.Codec. The zero value is ready. It decodes the frequent messages
// into its own fields, so that they cost no allocation.
type Codec struct {
	sealer  *sealer
	signer  ed25519.PrivateKey
	trusted []ed25519.PublicKey

	piece   wire.Piece
	block   wire.Block
	row     wire.LayerRow
	digests wire.Digests
	poll    wire.Poll
	report  wire.Report
	ack     wire.Ack
}

// Keys are what a codec may have. Any may be missing.
type Keys struct {
	Shared  []byte   // encrypts every packet
	Signing []byte   // an Ed25519 seed
	Trusted [][]byte // Ed25519 public keys
}

// New returns a codec that uses the keys.
func New(keys Keys) *Codec {
	c := new(Codec)
	if keys.Shared != nil {
		c.sealer = &sealer{shared: keys.Shared}
	}
	if keys.Signing != nil {
		c.signer = ed25519.NewKeyFromSeed(keys.Signing)
	}
	for _, key := range keys.Trusted {
		c.trusted = append(c.trusted, key)
	}
	return c
}

// Traits implements wire.Codec.
func (c *Codec) Traits() wire.Traits {
	return wire.Traits{
		Name: wire.Native.Name, Sealed: c.sealer != nil, Signs: c.signer != nil, Trusts: len(c.trusted) > 0,
	}
}

// Append implements wire.Codec.
func (c *Codec) Append(dst []byte, m wire.Message) []byte {
	start := len(dst)
	_, notice := m.(*wire.KeyNotice) // for somebody who lacks the key
	sealed := c.sealer != nil && !notice
	if sealed {
		dst = c.sealer.begin(dst)
	}
	body := len(dst)
	dst = appendMessage(dst, m)
	if c.signer != nil && signable(m) {
		dst = sign(dst, body, c.signer)
	}
	if sealed {
		return c.sealer.seal(dst, start)
	}
	return be.AppendUint32(dst, crc32.Checksum(dst[start:], castagnoli))
}

func appendMessage(dst []byte, m wire.Message) []byte {
	switch m := m.(type) {
	case *wire.Block:
		return appendBlock(dst, m)
	case *wire.LayerRow:
		return appendLayerRow(dst, m)
	case *wire.Ticket:
		return appendTicket(dst, m)
	case *wire.Digests:
		return appendDigests(dst, m)
	case *wire.Poll:
		return appendPoll(dst, m)
	case *wire.Report:
		return appendReport(dst, m)
	case *wire.Receipt:
		return appendReceipt(dst, m)
	case *wire.Ack:
		return appendAck(dst, m)
	case *wire.Request:
		return appendQuestion(dst, typeRequest, m.ToGroup, m.Nonce, m.Name)
	case *wire.Refusal:
		return appendRefusal(dst, m)
	case *wire.ListRequest:
		return appendQuestion(dst, typeListRequest, m.ToGroup, m.Nonce, m.After)
	case *wire.Listing:
		return appendListing(dst, m)
	case *wire.Bundle:
		return appendBundle(dst, m)
	case *wire.Cookie:
		return be.AppendUint64(header{typeCookie, 0, 0, m.Ticket}.append(dst), m.Value)
	case *wire.Zeros:
		return appendSpans(header{typeZeros, 0, 0, m.Ticket}.append(dst), m.Runs)
	case *wire.Prints:
		return appendPrints(dst, m)
	case *wire.Piece:
		return appendPiece(dst, m)
	case *wire.Probe:
		return appendProbe(dst, m)
	case *wire.RollCall:
		return appendDuration(header{typeRollCall, 0, 0, 0}.append(dst), m.Spread)
	case *wire.Presence:
		return appendPresence(dst, m)
	case *wire.Steer:
		return appendSteer(dst, m)
	case *wire.Timing:
		return appendTiming(dst, m)
	case *wire.Start:
		return header{typeStart, 0, 0, m.Ticket}.append(dst)
	case *wire.SentList:
		return appendSentList(dst, m)
	case *wire.KeyNotice:
		return header{typeKeyNotice, flags(m.Sealed), 0, 0}.append(dst)
	}
	panic("native: a message type has no encoder")
}

// Decode implements wire.Codec.
func (c *Codec) Decode(packet []byte) (wire.Message, error) {
	if len(packet) >= headerLen+checksumLen+SealOverhead && packet[0] == sealedVersion {
		if c.sealer == nil {
			return nil, wire.ErrNeedsKey
		}
		body, err := c.sealer.open(packet)
		if err != nil {
			return nil, err
		}
		return c.decodeMessage(body)
	}
	if len(packet) < headerLen+checksumLen || packet[0] != version {
		return nil, wire.ErrForeign
	}
	body := packet[:len(packet)-checksumLen]
	if crc32.Checksum(body, castagnoli) != be.Uint32(packet[len(body):]) {
		return nil, wire.ErrChecksum
	}
	if c.sealer != nil && packetType(body[1]) != typeKeyNotice {
		return nil, wire.ErrNotSealed
	}
	return c.decodeMessage(body)
}

func (c *Codec) decodeMessage(body []byte) (wire.Message, error) {
	h := header{packetType(body[1]), body[2], body[3], be.Uint32(body[4:])}
	r := reader{rest: body[headerLen:]}
	var m wire.Message
	switch h.kind {
	case typeBlock, typePacked:
		m = r.block(h, &c.block)
	case typeLayerRow:
		m = decodeLayerRow(&r, h, &c.row)
	case typeTicket:
		m = r.ticket(h)
	case typeDigests:
		m = r.digests(h, &c.digests)
	case typePoll:
		m = r.poll(h, &c.poll)
	case typeReport:
		m = r.report(h, &c.report)
	case typeReceipt:
		m = r.receipt(h)
	case typeAck:
		m = r.ack(h, &c.ack)
	case typeRequest:
		m = r.request(h)
	case typeRefusal:
		m = r.refusal(h)
	case typeListRequest:
		m = r.listRequest(h)
	case typeListing:
		m = r.listing(h)
	case typeBundle:
		m = r.bundle(h)
	case typeCookie:
		m = &wire.Cookie{Ticket: h.ticket, Value: r.u64()}
	case typeZeros:
		m = &wire.Zeros{Ticket: h.ticket, Runs: r.spans(nil, wire.MaxRuns)}
	case typePrints:
		m = r.prints(h)
	case typePiece, typePackedPiece:
		m = r.piece(h, &c.piece)
	case typeProbe:
		m = r.probe(h)
	case typeRollCall:
		m = &wire.RollCall{Spread: r.duration()}
	case typePresence:
		m = r.presence(h)
	case typeSteer:
		m = r.steer(h)
	case typeTiming:
		m = r.timing(h)
	case typeStart:
		m = &wire.Start{Ticket: h.ticket}
	case typeSentList:
		m = r.sentList(h)
	case typeKeyNotice:
		m = &wire.KeyNotice{Sealed: h.flag(0)}
	default:
		return nil, wire.ErrForeign
	}
	r.skipExtensions()
	if r.failed {
		return nil, wire.ErrMalformed
	}
	c.markTrusted(m, body)
	return m, nil
}
