package client

import (
	"cmp"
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
	listeningSilently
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
func chooseWire(config *Config, as role) (codec wire.Codec, timers receiver.ClassicTimers, err error) {
	traits, err := wire.Named(config.Wire)
	pulls := as == getting || as == listing
	switch {
	case err != nil:
	case !traits.HasKeys() && (config.Key != "" || config.Trust != ""):
		err = fmt.Errorf("the %s wire has no protection, so it takes no keys; use the native wire", traits.Name)
	case !traits.CanPush() && (as != getting || config.Concentrator != ""):
		err = fmt.Errorf("the %s wire can only get a file by name, straight from its server; use the native wire",
			traits.Name)
	case !traits.CanPull() && pulls:
		err = fmt.Errorf("the %s wire only pushes; use listen, or the native wire", traits.Name)
	case traits.HasPolls():
		codec, err = nativeCodec(config)
	case traits.InRounds():
		codec, timers = new(cftp.Recipient), configureCFTP(config)
	default:
		codec, timers = new(rfc1235.Client), configureRFC1235(config)
	}
	return codec, timers, err
}

func configureRFC1235(config *Config) receiver.ClassicTimers {
	c := &config.Classic
	config.Port = cmp.Or(config.Port, rfc1235.TicketPort)
	return receiver.ClassicTimers{
		Listen: cmp.Or(c.Timeout1, rfcTimeout),
		Quiet:  cmp.Or(c.Timeout2, rfcTimeout),
		Repeat: cmp.Or(c.Timeout3, rfcTimeout),
	}
}

func configureCFTP(config *Config) receiver.ClassicTimers {
	c := &config.Classic
	config.Timeout = cmp.Or(c.Timeout3, config.Timeout)
	c.TCP = c.TCP || config.Concentrator != ""
	timers := receiver.ClassicTimers{
		Quiet:     cmp.Or(c.Timeout1, cftpTimeout),
		Repeat:    cmp.Or(c.Timeout2, cftpTimeout),
		Rounds:    cmp.Or(c.Retries, cftpRetries),
		AckCopies: cftpAckCopies,
	}
	if c.TCP {
		timers.AckCopies = 1
	}
	return timers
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
