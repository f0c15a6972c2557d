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

// DefaultState is how the help words the default of --state.
const DefaultState = "~/.local/state/cfdp/state.db"

// Options holds cfdpsrv's global flags.
type Options struct {
	cli.Common

	// CCSDS uses these too.
	Rate           cli.Rate
	PacketDelay    cli.Duration
	DSCP           int
	Allow          cli.Networks
	State, Control string

	compress, sign  string
	blockSize, ttl  int
	ackWait, retain cli.Duration
	broadcast       bool
}

// Sections of the help that several commands have.
var (
	OutputGroup = cli.FlagGroup{Title: "Output", Common: "json quiet"}
	// ServerGroup is for the commands that talk to a running serve.
	ServerGroup = cli.FlagGroup{Title: "Which server", Common: "state control"}
)

// Flags returns the flags that fill o in.
func (o *Options) Flags() []ucli.Flag {
	return append(o.Common.Flags(cli.Wording{Usage: "fail a push that is not done after this long", Default: "none"}),
		cli.Checked("rate", &o.Rate, "`RATE` the most bits a second to send, such as 100M",
			"adapts; 20M one-way and on rfc1235 and cftp", o.checkRate),
		cli.Count("block-size", &o.blockSize, wire.MinBlockSize, wire.MaxBlockSize,
			"`BYTES` how much of the file each packet carries", "1408, and 512 for rfc1235"),
		cli.Value("packet-delay", &o.PacketDelay, "`DURATION` the least time between two packets", "none"),
		cli.Value("ack-wait", &o.ackWait,
			"`DURATION` on the cftp wire, how long to wait for repair requests after each round", "750ms"),
		&ucli.StringFlag{Name: "compress", Destination: &o.compress, DefaultText: "auto", Action: checkCompress,
			Usage: "`MODE` whether to compress what is sent: auto (where it pays) or off"},
		cli.Count("ttl", &o.ttl, 1, 255, "`N` the multicast hop limit; 1 stays on the local network", "1"),
		cli.Count("dscp", &o.DSCP, 0, 63, "`N` mark packets with this traffic class; 8 is background", "0"),
		cli.Switch("broadcast", &o.broadcast, "send to the subnet's broadcast address, where multicast does not pass"),
		cli.KeyFile("sign", &o.sign, "`FILE` sign what is sent with this signing key"),
		cli.Value("allow", &o.Allow,
			"`CIDR` accept packets only from this network or address; may be repeated", "everybody"),
		cli.Text("state", &o.State,
			"`FILE` the server's SQLite database, with its queue and receipts", DefaultState),
		cli.Checked("retain", &o.retain,
			"`DURATION` how long to keep receipts and ended jobs", "as last set, or 90d", o.checkRetain),
		cli.Text("control", &o.Control,
			"`SOCKET` the Unix socket on which serve takes commands", "the --state file's name, with .sock added"),
	)
}

func (o *Options) checkRate() error {
	if o.Rate != 0 && o.Rate < MinRate {
		return cli.Usagef("--rate is %d bits a second; want at least 2k (100 Mbit/s is 100M)", o.Rate)
	}
	return nil
}

func (o *Options) checkRetain() error {
	if time.Duration(o.retain) < time.Second {
		return cli.Usagef("--retain is %v; want at least 1s, such as 30d", o.retain)
	}
	return nil
}

func checkCompress(_ *ucli.Context, mode string) error {
	if mode != "auto" && mode != "off" {
		return cli.Usagef("--compress is %q; want auto or off", mode)
	}
	return nil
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
		Key: key, Sign: sign, Private: o.KeyFiles(), Allow: o.Allow,
		Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort),
		Broadcast: o.broadcast, TTL: o.ttl, DSCP: o.DSCP, NoOffload: o.NoOffload,
		Wires: o.WireNames(), BlockSize: o.blockSize, NoCompression: o.compress == "off",
		Rate: int64(o.Rate), PacketDelay: time.Duration(o.PacketDelay), RoundWait: time.Duration(o.ackWait),
		State: o.State, Retain: time.Duration(o.retain),
		Logger: out.Logger(), OnReceipt: func(r server.Receipt) { ShowReceipt(out, r) },
	}, cmp.Or(keyErr, signErr)
}
