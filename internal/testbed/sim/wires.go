package sim

import (
	"bytes"
	"crypto/ed25519"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// Keys returns keys that fit together.
func Keys(encrypt, sign bool) (server, client native.Keys) {
	if encrypt {
		server.Shared = bytes.Repeat([]byte{1}, 32)
		client.Shared = server.Shared
	}
	if sign {
		server.Signing = bytes.Repeat([]byte{2}, 32)
		client.Trusted = [][]byte{ed25519.NewKeyFromSeed(server.Signing).Public().(ed25519.PublicKey)}
	}
	return server, client
}

// UseKeys gives the server and every host their [Keys].
func (s *Sim) UseKeys(encrypt, sign bool) {
	server, client := Keys(encrypt, sign)
	s.NewServerCodec = func() wire.Codec { return native.New(server) }
	s.NewCodec = func() wire.Codec { return native.New(client) }
}

// SpeakCFTP has everybody use that wire.
func (s *Sim) SpeakCFTP() {
	s.NewCodec = func() wire.Codec { return new(cftp.Recipient) }
	s.NewServerCodec = func() wire.Codec { return new(cftp.Source) }
	s.BlockSize, s.RoundWait = 512, sender.DefaultRoundWait
}

// WatchBlocks calls see for every data packet that the server sends.
func (s *Sim) WatchBlocks(see func(*wire.Block)) {
	codec := s.NewCodec()
	s.Tap = func(packet []byte) {
		if m, err := codec.Decode(packet); err == nil {
			if block, ok := m.(*wire.Block); ok {
				see(block)
			}
		}
	}
}
