package native

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"math"

	"github.com/coherentcast/cfdp/internal/wire"
)

// This file encrypts whole packets with AES-256-GCM.
//
// The shared key is never used itself. Each sender draws a random session, derives that session's key, and counts
// its packets for nonces. So no nonce repeats under a key, whatever restarts or changes, and nothing need be stored.

const (
	sealedVersion = 0xC2
	sessionLen    = 12
	sealedHeader  = 1 + sessionLen + 4
	tagLen        = 16
	// SealOverhead is what encryption adds to a packet, which loses its version byte and its checksum.
	SealOverhead = sealedHeader + tagLen - 1 - checksumLen

	sessionInfo = "cfdp packet key v1"
	// maxSessions is how many other senders' keys are kept ready. Any other is derived again.
	maxSessions = 16384
)

type session [sessionLen]byte

type sealer struct {
	shared []byte

	own     session
	ownKey  cipher.AEAD
	counter uint32

	others  map[session]cipher.AEAD
	last    session
	lastKey cipher.AEAD

	nonce [12]byte
	plain []byte
}

func (s *sealer) derive(id session) cipher.AEAD {
	key, err := hkdf.Key(sha256.New, s.shared, id[:], sessionInfo, 32)
	var block cipher.Block
	if err == nil {
		block, err = aes.NewCipher(key)
	}
	var aead cipher.AEAD
	if err == nil {
		aead, err = cipher.NewGCM(block)
	}
	if err != nil {
		panic("native: " + err.Error()) // every size here is a constant
	}
	return aead
}

// begin leaves room for the header. The message's version byte, which is not sent, is the header's last for now.
func (*sealer) begin(dst []byte) []byte {
	return append(dst, make([]byte, sealedHeader-1)...)
}

// seal encrypts, in place, the packet that was begun at start.
func (s *sealer) seal(dst []byte, start int) []byte {
	if s.ownKey == nil || s.counter == math.MaxUint32 {
		rand.Read(s.own[:])
		s.ownKey, s.counter = s.derive(s.own), 0
	}
	s.counter++
	header := be.AppendUint32(append(append(dst[:start], sealedVersion), s.own[:]...), s.counter)
	be.PutUint32(s.nonce[8:], s.counter)
	return s.ownKey.Seal(header, s.nonce[:], dst[len(header):], nil)
}

// open returns an encrypted packet's message, which is valid until the next call.
func (s *sealer) open(packet []byte) ([]byte, error) {
	id := session(packet[1:])
	key, known := s.lastKey, s.lastKey != nil && id == s.last
	if !known {
		key, known = s.others[id]
		if !known {
			key = s.derive(id)
		}
	}
	copy(s.nonce[8:], packet[1+sessionLen:])
	plain, err := key.Open(append(s.plain[:0], version), s.nonce[:], packet[sealedHeader:], nil)
	if err != nil {
		return nil, wire.ErrWrongKey
	}
	if !known {
		if s.others == nil || len(s.others) == maxSessions {
			s.others = map[session]cipher.AEAD{}
		}
		s.others[id] = key
	}
	s.plain, s.last, s.lastKey = plain, id, key
	return plain, nil
}
