package main

import (
	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/server"
)

func serveCommand(o *options) *ucli.Command {
	return &ucli.Command{
		Name: "serve", Usage: "let clients fetch the files under a folder, until stopped", ArgsUsage: "DIR",
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Serve a folder", Command: "cfdpsrv serve /srv/images"},
			cli.Example{Purpose: "Keep to one interface and a tenth of a gigabit", Command: "cfdpsrv serve /srv/images --interface eth1 --rate 100M"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() != 1 || call.Args().First() == "" {
				return cli.Usagef("serve takes one folder")
			}
			config := o.config(out)
			config.Dir = call.Args().First()
			s, err := server.Start(config)
			if err != nil {
				return err
			}
			out.Printf("serving %s; data goes to %v", config.Dir, s)
			emit(out, servingEvent{"serving", config.Dir})
			defer showProgress(out, s, 1)()
			select {
			case <-call.Done():
			case <-s.Done():
			}
			return s.Close()
		}),
	}
}
