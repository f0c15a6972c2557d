package main

import (
	"os"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/server"
)

func concentrateCommand(o *servercli.Options) *ucli.Command {
	var upstream string
	return &ucli.Command{
		Name: "concentrate", Usage: "merge many receivers' requests into few, and pass on their receipts",
		Flags: []ucli.Flag{
			&ucli.StringFlag{Name: "upstream", Destination: &upstream, Usage: "the sender's `HOST`, or another concentrator's"},
		},
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "On one machine of a site", Command: "cfdpsrv concentrate --upstream 192.0.2.1"},
			cli.Example{Purpose: "On the others there", Command: "cfdpcln listen --dir in --nak-to 198.51.100.1"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if upstream == "" || call.NArg() > 0 {
				return cli.Usagef("concentrate takes no arguments, and needs --upstream to name the sender")
			}
			if err := o.RequireWire("concentrate", "native", "cftp"); err != nil {
				return err
			}
			if call.IsSet("sign") && os.Getenv("CFDP_SIGN") == "" {
				return cli.Usagef("a concentrator signs nothing; give --sign to the sender")
			}
			key, err := o.SharedKey(out)
			if err != nil {
				return err
			}
			return server.Concentrate(call.Context, server.ConcentratorConfig{
				Upstream: upstream, Port: uint16(o.Port), Wire: o.Wire, Key: key, Allow: o.Allow, Logger: out.Logger(),
				OnReady: func() { out.Printf("concentrating for %s", upstream) },
			})
		}),
	}
}
