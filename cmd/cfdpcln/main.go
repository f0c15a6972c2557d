// Command cfdpcln receives files that cfdpsrv sends.
package main

import (
	"fmt"
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

func main() {
	os.Exit(cli.Run(newApp(), os.Args))
}

// options holds the flags that more than one command takes.
type options struct {
	cli.Common
	server   string
	source   cli.Address
	nakTo    string
	timeouts [3]cli.Duration
	retries  int
	tcp      bool

	key, trust string // the keys' text
}

func newApp() *ucli.App {
	o := new(options)
	app := &ucli.App{
		Name: "cfdpcln", Usage: "receive files that are sent once to many machines", Version: cli.Version(),
		Flags: append(o.Flags("give up after this `DURATION` without progress", "30s, and 3s to find a server"),
			&ucli.StringSliceFlag{Name: "trust", Usage: "take only what this public `KEY`, or one in this file, has signed; may be repeated"},
			&ucli.GenericFlag{Name: "source", Value: &o.source, DefaultText: "any", Usage: "join the group for this sender's `ADDRESS` alone, as 232/8 and ff3x:: need"},
			&ucli.BoolFlag{Name: "broadcast", Usage: "changes nothing: broadcasts are always heard"},
		),
		Commands: []*ucli.Command{getCommand(o), listenCommand(o), listCommand(o), doctorCommand(o)},
		CustomAppHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Fetch a file from whichever server has it", Command: "cfdpcln get image.iso"},
			cli.Example{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
		),
	}
	cli.ShareEnvironment(app, senderFlags)
	return app
}

// senderFlags are those that only cfdpsrv has. A test in packaging holds the list complete.
const senderFlags = `ack-wait all allow allow-filestore-requests beneficiary block-size carousel checksum class closure compress
	config control crc csv dscp entity expect fec filestore flow-label from gateway gateway-expect gateway-rate
	gateway-timeout gather http http-cert http-key http-token-file job keep-alive keep-receiving keep-sending
	listen loss message meta name no-wait on-fault one-way overwrite packet-delay pdu-size peer priority rate
	remote repeat retain segment-metadata segments sign spool spool-limit state subdirectories to to-file ttl
	upstream wait watch`

// Action reads the keys before the action runs.
func (o *options) Action(action func(*ucli.Context, *cli.Output) error) ucli.ActionFunc {
	return o.Common.Action(func(call *ucli.Context, out *cli.Output) (err error) {
		o.key, err = o.SharedKey(out)
		if err != nil {
			return err
		}
		o.trust, err = o.Trusted(call.StringSlice("trust"))
		if err != nil {
			return err
		}
		return action(call, out)
	})
}

// queryAction is Action for the commands that only ask a server something.
func (o *options) queryAction(action func(*ucli.Context, *cli.Output) error) ucli.ActionFunc {
	return o.Action(func(call *ucli.Context, out *cli.Output) error {
		if call.NArg() > 0 {
			return cli.Usagef("%s takes no arguments; name a server with --server", call.Command.Name)
		}
		if err := o.RequireWire(call.Command.Name, "native"); err != nil {
			return err
		}
		return action(call, out)
	})
}

func (o *options) serverFlag() ucli.Flag {
	return &ucli.StringFlag{Name: "server", Destination: &o.server, Usage: "ask only this `HOST`", DefaultText: "search the network"}
}

// classicTimeout describes one of --tout1 to --tout3, whose meaning depends on the wire.
type classicTimeout struct{ usage, byDefault string }

// feedbackFlags are about when and where requests go. The time-outs are those of the one classic wire that the command speaks.
func (o *options) feedbackFlags(wire string, timeouts [3]classicTimeout) []ucli.Flag {
	flags := []ucli.Flag{&ucli.StringFlag{Name: "nak-to", Destination: &o.nakTo, DefaultText: "the sender",
		Usage: "send requests and receipts to the concentrator on this `HOST`, for as long as it answers"}}
	for i, timeout := range timeouts {
		flags = append(flags, &ucli.GenericFlag{
			Name: fmt.Sprint("tout", i+1), Value: &o.timeouts[i], DefaultText: timeout.byDefault, Usage: wire + ": " + timeout.usage,
		})
	}
	return flags
}

func (o *options) config(out *cli.Output) client.Config {
	return client.Config{
		Server: o.server, Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort),
		Wire: o.Wire, Concentrator: o.nakTo, Classic: client.Classic{
			Timeout1: time.Duration(o.timeouts[0]), Timeout2: time.Duration(o.timeouts[1]), Timeout3: time.Duration(o.timeouts[2]),
			Retries: o.retries, TCP: o.tcp,
		},
		Source: o.source.Addr, Key: o.key, Trust: o.trust, NoOffload: o.NoOffload, Timeout: time.Duration(o.Timeout),
		Logger: out.Logger(), OnEvent: func(e client.Event) { o.show(out, e) },
	}
}
