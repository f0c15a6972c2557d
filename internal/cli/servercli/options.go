// Package servercli has what cfdpsrv's multicast commands and its CCSDS commands share: the global flags, the web
// page's flags, and the printing of a server's progress and receipts.
package servercli

import (
	"cmp"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/server"
)

// MinRate is the least at which receivers hear a packet often enough not to give up.
const MinRate = 2000

// Options holds cfdpsrv's global flags.
type Options struct {
	cli.Common
	compress        string
	Rate            cli.Rate
	blockSize       int
	ttl             int
	DSCP            int
	State           string
	PacketDelay     cli.Duration
	ackWait, retain cli.Duration
	Control         string
	sign            string
	Allow           cli.Networks
	broadcast       bool
}

// Flags returns the flags that fill o in.
func (o *Options) Flags() []ucli.Flag {
	return append(o.Common.Flags("fail a push or a CCSDS transaction that is not done after this `DURATION`", "none"),
		&ucli.GenericFlag{Name: "rate", Value: &o.Rate, DefaultText: "found from the receivers; ccsds starts at 10M",
			Usage: "never exceed this `RATE`, in bits a second on the wire, such as 100M",
			Action: func(*ucli.Context, any) error {
				if o.Rate != 0 && o.Rate < MinRate {
					return cli.Usagef("--rate is %d bits a second; want at least 2k (100 Mbit/s is 100M)", o.Rate)
				}
				return nil
			}},
		cli.Count("block-size", &o.blockSize, wire.MinBlockSize, wire.MaxBlockSize, "`BYTES` of the file in each packet", "1408, and 512 for rfc1235"),
		&ucli.GenericFlag{Name: "packet-delay", Value: &o.PacketDelay, DefaultText: "none", Usage: "leave at least this `DURATION` between packets"},
		&ucli.GenericFlag{Name: "ack-wait", Value: &o.ackWait, DefaultText: "750ms", Usage: "on the cftp wire, wait this `DURATION` for requests after each round"},
		&ucli.StringFlag{Name: "compress", Value: "auto", Destination: &o.compress, DefaultText: "auto",
			Usage: "`WHEN` to send chunks compressed: auto, or off",
			Action: func(_ *ucli.Context, when string) error {
				if when != "auto" && when != "off" {
					return cli.Usagef("--compress is %q; want auto or off", when)
				}
				return nil
			}},
		cli.Count("ttl", &o.ttl, 1, 255, "let multicast travel `N` hops", "1"),
		cli.Count("dscp", &o.DSCP, 0, 63, "mark packets with traffic class `N`; 8 is background", "0"),
		&ucli.BoolFlag{Name: "broadcast", Destination: &o.broadcast, Usage: "send to the subnet's broadcast address, where multicast does not pass"},
		cli.KeyFile("sign", &o.sign, "sign what is sent with the key in this `FILE`"),
		&ucli.GenericFlag{Name: "allow", Value: &o.Allow, DefaultText: "everybody", Usage: "hear only this `CIDR` network or address; may be repeated"},
		&ucli.StringFlag{Name: "state", Destination: &o.State, Usage: "the SQLite `FILE` for requests and receipts",
			DefaultText: "~/.local/state/cfdp/state.db"},
		&ucli.GenericFlag{Name: "retain", Value: &o.retain, DefaultText: "as last set, or 90d", Usage: "keep receipts and ended jobs for this `DURATION`",
			Action: func(*ucli.Context, any) error {
				if time.Duration(o.retain) < time.Second {
					return cli.Usagef("--retain is %v; want at least 1s, such as 30d", o.retain)
				}
				return nil
			}},
		&ucli.StringFlag{Name: "control", Destination: &o.Control, Usage: "the Unix `SOCKET` of the queue", DefaultText: "the state file's name with .sock"},
	)
}

// KeyFiles returns the paths of the secret keys, which must never be sent.
func (o *Options) KeyFiles() []string {
	return []string{o.sign, o.SharedKeyFile()}
}

// StatePath returns --state, or its default.
func (o *Options) StatePath() (string, error) {
	if o.State != "" {
		return o.State, nil
	}
	return store.DefaultPath()
}

// ServerConfig reads the keys, and returns the settings that the flags give a server.
func (o *Options) ServerConfig(out *cli.Output) (server.Config, error) {
	key, keyErr := o.SharedKey(out)
	sign, signErr := o.Secret(out, "--sign", o.sign, keys.Signing)
	return server.Config{
		Key: key, Sign: sign, Private: o.KeyFiles(), Allow: o.Allow, Broadcast: o.broadcast, DSCP: o.DSCP,
		Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort), NoOffload: o.NoOffload,
		Rate: int64(o.Rate), BlockSize: o.blockSize, TTL: o.ttl, State: o.State, Retain: time.Duration(o.retain),
		NoCompression: o.compress == "off", Wires: o.Wires(), PacketDelay: time.Duration(o.PacketDelay), RoundWait: time.Duration(o.ackWait),
		Logger: out.Logger(), OnReceipt: func(r server.Receipt) { ShowReceipt(out, r) },
	}, cmp.Or(keyErr, signErr)
}
