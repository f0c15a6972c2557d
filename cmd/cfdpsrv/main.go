// Command cfdpsrv sends files to any number of machines at once.
package main

import (
	"cmp"
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/server"
)

// minRate is the least at which receivers hear a packet often enough not to give up.
const minRate = 2000

func main() {
	os.Exit(cli.Run(newApp(), os.Args))
}

// options holds the flags that more than one command takes.
type options struct {
	cli.Common
	compress             string
	rate                 cli.Rate
	blockSize            int
	ttl, dscp            int
	state                string
	packetDelay, ackWait cli.Duration
	retain               cli.Duration
	control, sign        string
	allow                cli.Networks
	broadcast            bool
}

func newApp() *ucli.App {
	o := new(options)
	app := &ucli.App{
		Name: "cfdpsrv", Usage: "send a file once, and any number of machines have it, verified", Version: cli.Version(),
		Flags: append(o.Flags("fail a push or a CCSDS transaction that is not done after this `DURATION`", "none"),
			&ucli.GenericFlag{Name: "rate", Value: &o.rate, DefaultText: "found from the receivers; ccsds starts at 10M",
				Usage: "never exceed this `RATE`, in bits a second on the wire, such as 100M",
				Action: func(*ucli.Context, any) error {
					if o.rate != 0 && o.rate < minRate {
						return cli.Usagef("--rate is %d bits a second; want at least 2k (100 Mbit/s is 100M)", o.rate)
					}
					return nil
				}},
			cli.Count("block-size", &o.blockSize, wire.MinBlockSize, wire.MaxBlockSize, "`BYTES` of the file in each packet", "1408, and 512 for rfc1235"),
			&ucli.GenericFlag{Name: "packet-delay", Value: &o.packetDelay, DefaultText: "none", Usage: "leave at least this `DURATION` between packets"},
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
			cli.Count("dscp", &o.dscp, 0, 63, "mark packets with traffic class `N`; 8 is background", "0"),
			&ucli.BoolFlag{Name: "broadcast", Destination: &o.broadcast, Usage: "send to the subnet's broadcast address, where multicast does not pass"},
			cli.KeyFile("sign", &o.sign, "sign what is sent with the key in this `FILE`"),
			&ucli.GenericFlag{Name: "allow", Value: &o.allow, DefaultText: "everybody", Usage: "hear only this `CIDR` network or address; may be repeated"},
			&ucli.StringFlag{Name: "state", Destination: &o.state, Usage: "the SQLite `FILE` for requests and receipts",
				DefaultText: "~/.local/state/cfdp/state.db"},
			&ucli.GenericFlag{Name: "retain", Value: &o.retain, DefaultText: "as last set, or 90d", Usage: "keep receipts and ended jobs for this `DURATION`",
				Action: func(*ucli.Context, any) error {
					if time.Duration(o.retain) < time.Second {
						return cli.Usagef("--retain is %v; want at least 1s, such as 30d", o.retain)
					}
					return nil
				}},
			&ucli.StringFlag{Name: "control", Destination: &o.control, Usage: "the Unix `SOCKET` of the queue", DefaultText: "the state file's name with .sock"},
		),
		Commands: []*ucli.Command{serveCommand(o), sendCommand(o),
			submitCommand(o), statusCommand(o), cancelCommand(o), receiptsCommand(o), concentrateCommand(o), keygenCommand(o), ccsdsCommand(o)},
		CustomAppHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Let machines fetch what is in a folder", Command: "cfdpsrv serve /srv/images"},
			cli.Example{Purpose: "Push a file to 30 listeners", Command: "cfdpsrv send --expect 30 slides.pdf"},
		),
	}
	unlistMulticastFlags(app)
	cli.ShareEnvironment(app, receiverFlags)
	return app
}

// receiverFlags are those that only cfdpcln has. A test in packaging holds the list complete.
const receiverFlags = `again count exec exec-untrusted history match max-files max-size nak-to on-exists output retries server silent
	source stdout tcp tout1 tout2 tout3 trust`

// unlistMulticastFlags spares 'ccsds serve', whose gateway uses them.
func unlistMulticastFlags(app *ucli.App) {
	group := app.Command("ccsds")
	for _, command := range append([]*ucli.Command{group}, group.Subcommands...) {
		if command.Name != "serve" {
			cli.Unlist(app, command, "key-file", "sign", "wire", "interface", "group", "port", "data-port",
				"block-size", "ack-wait", "compress", "ttl", "broadcast", "retain")
		}
	}
}

func (o *options) keyFiles() []string {
	return []string{o.sign, o.SharedKeyFile()}
}

func (o *options) config(out *cli.Output) (server.Config, error) {
	key, keyErr := o.SharedKey(out)
	sign, signErr := o.Secret(out, "--sign", o.sign, keys.Signing)
	return server.Config{
		Key: key, Sign: sign, Private: o.keyFiles(), Allow: o.allow, Broadcast: o.broadcast, DSCP: o.dscp,
		Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort), NoOffload: o.NoOffload,
		Rate: int64(o.rate), BlockSize: o.blockSize, TTL: o.ttl, State: o.state, Retain: time.Duration(o.retain),
		NoCompression: o.compress == "off", Wires: o.Wires(), PacketDelay: time.Duration(o.packetDelay), RoundWait: time.Duration(o.ackWait),
		Logger: out.Logger(), OnReceipt: func(r server.Receipt) { showReceipt(out, r) },
	}, cmp.Or(keyErr, signErr)
}
