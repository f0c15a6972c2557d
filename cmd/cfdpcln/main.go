// Command cfdpcln receives files that cfdpsrv sends.
package main

import (
	"fmt"
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/udpcast/receive"
	"github.com/coherentcast/cfdp/internal/wire"
)

func main() {
	if standIn := receive.Program(); standIn.IsCalled(os.Args) {
		os.Exit(standIn.Main(os.Args))
	}
	os.Exit(cli.Run(newProgram(new(options)), os.Args))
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

func newProgram(o *options) cli.Program {
	timeout := cli.Wording{Usage: "give up after this long without progress", Default: "30s, and 3s to find a server"}
	return cli.Program{Version: cli.Version(), OtherFlags: senderFlags, Root: &cli.Command{
		Name: "cfdpcln", Usage: "receive files that are sent once to many machines",
		Examples: []cli.Example{
			{Purpose: "Fetch a file from whichever server has it", Command: "cfdpcln get image.iso"},
			{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
		},
		Flags: append(o.Flags(timeout),
			&ucli.StringSliceFlag{Name: "trust",
				Usage: "`KEY` accept only what this public key has signed, given itself or in a file; may be repeated"},
			cli.Value("source", &o.source,
				"`ADDRESS` hear only this sender, as source-specific groups (232/8, ff3x::) need", "any"),
			&ucli.BoolFlag{Name: "broadcast", Usage: "has no effect: broadcasts are always heard"},
		),
		Groups: []cli.FlagGroup{
			{Title: "Network", Rare: "interface timeout wire " + rareNetworkFlags},
			{Title: "Security", Rare: "trust key-file"},
			outputGroup,
		},
		Explains:    "broadcast", // it asks for what is done anyway
		Subcommands: []*cli.Command{getCommand(o), listenCommand(o), listCommand(o), doctorCommand(o)},
	}}
}

// What several commands' help has.
const rareNetworkFlags = "group source port data-port no-offload"

var (
	securityGroup = cli.FlagGroup{Title: "Security", Common: "trust key-file"}
	outputGroup   = cli.FlagGroup{Title: "Output", Common: "json quiet"}
	queryTimeout  = cli.Wording{Usage: "give up if no server answers within this time", Default: "3s"}
)

// senderFlags are those that only cfdpsrv has. A test in packaging holds the list complete.
const senderFlags = `ack-wait after all allow allow-filestore-requests beneficiary block-size carousel checksum class
	closure compress config control crc csv dscp entity expect fec filestore flow-label from gateway gateway-expect
	gateway-rate gateway-timeout gather http http-cert http-key http-token-file job keep-alive keep-receiving keep-sending
	listen loss message meta name no-wait on-fault one-way outage overwrite packet-delay pdu-size peer priority rate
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
		if err := o.RequireWire(call.Command.Name, wire.Traits.HasDiscovery); err != nil {
			return err
		}
		return action(call, out)
	})
}

func (o *options) serverFlag() ucli.Flag {
	return cli.Text("server", &o.server, "`HOST` ask only this server", "search the network")
}

// feedbackFlags are about when and where requests go. What --tout1 to --tout3 mean depends on the command's classic
// wire.
func (o *options) feedbackFlags(timeouts [3]cli.Wording) []ucli.Flag {
	flags := []ucli.Flag{cli.Text("nak-to", &o.nakTo,
		"`HOST` send repair requests and receipts to this concentrator, for as long as it answers", "the sender")}
	for i, t := range timeouts {
		flags = append(flags, cli.Value(fmt.Sprint("tout", i+1), &o.timeouts[i], "`DURATION` "+t.Usage, t.Default))
	}
	return flags
}

func (o *options) config(out *cli.Output) client.Config {
	return client.Config{
		Server: o.server, Concentrator: o.nakTo, Source: o.source.Addr, Timeout: time.Duration(o.Timeout),
		Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort),
		NoOffload: o.NoOffload, Wire: o.Wire, Key: o.key, Trust: o.trust,
		Classic: client.Classic{
			Timeout1: time.Duration(o.timeouts[0]), Timeout2: time.Duration(o.timeouts[1]),
			Timeout3: time.Duration(o.timeouts[2]), Retries: o.retries, TCP: o.tcp,
		},
		Logger: out.Logger(), OnEvent: func(e client.Event) { o.show(out, e) },
	}
}
