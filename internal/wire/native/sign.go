package native

import (
	"bytes"
	"crypto/ed25519"
	"slices"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file signs the packets that say what a file is: tickets, digests and refusals; roll calls; and sent lists.
// Blocks need no signature, since the signed hashes cover them.

const (
	// extensionSignature is a packet's last extension, and covers all that comes before it.
	extensionSignature = 2
	signatureLen       = 3 + ed25519.SignatureSize
	signedPrefix       = "cfdp signed packet v1\x00"
)

var signatureHeader = []byte{extensionSignature, 0, ed25519.SignatureSize}

// signable reports whether a message is signed by a sender that has a key. The refusals that any stranger
// can cause are left out, since they would be longer than the request.
func signable(m wire.Message) bool {
	switch m := m.(type) {
	case *wire.Ticket, *wire.Digests, *wire.RollCall, *wire.SentList:
		return true
	case *wire.Refusal:
		return m.Cause != wire.NoSuchTicket && m.Cause != wire.Outrun
	}
	return false
}

func sign(dst []byte, start int, key ed25519.PrivateKey) []byte {
	signature := ed25519.Sign(key, append([]byte(signedPrefix), dst[start:]...))
	return append(append(dst, signatureHeader...), signature...)
}

func (c *Codec) markTrusted(m wire.Message, body []byte) {
	switch m := m.(type) {
	case *wire.Ticket:
		m.Trusted = c.trusts(body)
	case *wire.Digests:
		m.Trusted = c.trusts(body)
	case *wire.Refusal:
		m.Trusted = c.trusts(body)
	case *wire.RollCall:
		m.Trusted = c.trusts(body)
	case *wire.SentList:
		m.Trusted = c.trusts(body)
	}
}

// trusts reports whether one of the trusted keys has signed a packet.
func (c *Codec) trusts(body []byte) bool {
	end := len(body) - signatureLen
	if len(c.trusted) == 0 || end < headerLen || !bytes.HasPrefix(body[end:], signatureHeader) {
		return false
	}
	signed := append([]byte(signedPrefix), body[:end]...)
	return slices.ContainsFunc(c.trusted, func(key ed25519.PublicKey) bool {
		return ed25519.Verify(key, signed, body[end+len(signatureHeader):])
	})
}
