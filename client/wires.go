package client

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
)

// role is what a session is for.
type role int

const (
	getting role = iota
	listing
	listening
	overhearing // listening, and sending nothing
)

const (
	rfcTimeout = 100 * time.Millisecond
	// cftpTimeout fits twice into the 750 ms for which a source waits, so that one lost request is not the end.
	cftpTimeout = 300 * time.Millisecond
	cftpRetries = 50
	// cftpAckCopies is for UDP, where nothing says whether an acknowledgement arrived.
	cftpAckCopies = 3
)

// chooseWire returns the configured wire's codec and timers, and fills in the defaults that follow from it.
func chooseWire(config *Config, as role) (wire.Codec, receiver.ClassicTimers, error) {
	c := &config.Classic
	var timers receiver.ClassicTimers
	if config.Wire == "" || config.Wire == "native" {
		codec, err := nativeCodec(config)
		return codec, timers, err
	}
	if config.Key != "" || config.Trust != "" {
		return nil, timers, fmt.Errorf("the %s wire has no protection, so it takes no keys; use the native wire", config.Wire)
	}
	switch config.Wire {
	case "rfc1235":
		if as != getting || config.Concentrator != "" {
			return nil, timers, errors.New("the rfc1235 wire can only get a file by name, straight from its server; use the native wire")
		}
		config.Port = cmp.Or(config.Port, rfc1235.TicketPort)
		timers.Listen, timers.Quiet, timers.Repeat = cmp.Or(c.Timeout1, rfcTimeout), cmp.Or(c.Timeout2, rfcTimeout), cmp.Or(c.Timeout3, rfcTimeout)
		return new(rfc1235.Client), timers, nil
	case "cftp":
		if as == getting || as == listing {
			return nil, timers, errors.New("the cftp wire only pushes; use listen, or the native wire")
		}
		config.Timeout = cmp.Or(c.Timeout3, config.Timeout)
		timers.Quiet, timers.Repeat = cmp.Or(c.Timeout1, cftpTimeout), cmp.Or(c.Timeout2, cftpTimeout)
		timers.Rounds, timers.AckCopies = cmp.Or(c.Retries, cftpRetries), cftpAckCopies
		c.TCP = c.TCP || config.Concentrator != ""
		if c.TCP {
			timers.AckCopies = 1
		}
		return new(cftp.Recipient), timers, nil
	}
	return nil, timers, fmt.Errorf("there is no wire %q; choose native, rfc1235 or cftp", config.Wire)
}

func nativeCodec(config *Config) (codec *native.Codec, err error) {
	var k native.Keys
	k.Shared, err = keys.Parse(keys.Shared, config.Key)
	if err != nil {
		return nil, fmt.Errorf("the shared key: %w", err)
	}
	if config.Trust != "" {
		k.Trusted, err = keys.ParseAll(keys.Public, config.Trust)
		if err != nil {
			return nil, fmt.Errorf("the trusted keys: %w", err)
		}
	}
	return native.New(k), nil
}
