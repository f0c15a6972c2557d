package main

import (
	"os"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

func concentrateCommand(o *servercli.Options) *cli.Command {
	var upstream string
	return &cli.Command{
		Name: "concentrate", Usage: "merge a site's repair requests, and pass on its receipts",
		ArgsUsage:   "--upstream HOST",
		Description: "The site's receivers name this machine with 'cfdpcln listen --nak-to HOST'.",
		Examples: []cli.Example{
			{Purpose: "On one machine of a site, for the sender at 192.0.2.1",
				Command: "cfdpsrv concentrate --upstream 192.0.2.1"},
		},
		Flags: []ucli.Flag{cli.Text("upstream", &upstream, "`HOST` the sender, or another concentrator", "")},
		Groups: []cli.FlagGroup{
			{Title: "Network", Common: "upstream port wire"},
			{Title: "Security", Common: "key-file allow"},
			servercli.OutputGroup,
		},
		Wording: map[string]cli.Wording{
			"wire": cli.PushWires,
			"port": {Usage: "the UDP port to listen on, and that of --upstream unless it names one", Default: "6120"},
		},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if upstream == "" || call.NArg() > 0 {
				return cli.Usagef("concentrate takes no arguments, and needs --upstream to name the sender")
			}
			if err := o.RequireWire("concentrate", wire.Traits.CanPush); err != nil {
				return err
			}
			if call.IsSet("sign") && os.Getenv(cli.VariableName("sign")) == "" {
				return cli.Usagef("a concentrator signs nothing; give --sign to the sender")
			}
			key, err := o.SharedKey(out)
			if err != nil {
				return err
			}
			return server.Concentrate(call.Context, server.ConcentratorConfig{
				Upstream: upstream, Port: uint16(o.Port), Wire: o.Wire, Key: key, Allow: o.Allow,
				Logger: out.Logger(), OnReady: func() { out.Printf("concentrating for %s", upstream) },
			})
		}),
	}
}
