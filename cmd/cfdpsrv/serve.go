package main

import (
	"slices"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/server"
)

func serveCommand(o *servercli.Options) *ucli.Command {
	var spoolLimit cli.Size
	var web servercli.HTTPFlags
	return &ucli.Command{
		Name: "serve", Usage: "let clients fetch the files under a folder, and push what is submitted", ArgsUsage: "DIR",
		Flags: append(web.Flags(),
			&ucli.GenericFlag{Name: "spool-limit", Value: &spoolLimit, DefaultText: "64G", Usage: "the `SIZE` that copies of submitted files may take together"},
		),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Serve a folder", Command: "cfdpsrv serve /srv/images"},
			cli.Example{Purpose: "Watch and push from a browser", Command: "cfdpsrv serve /srv/images --http 127.0.0.1:6180"},
			cli.Example{Purpose: "Keep to one interface and a tenth of a gigabit", Command: "cfdpsrv serve /srv/images --interface eth1 --rate 100M"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() != 1 || call.Args().First() == "" {
				return cli.Usagef("serve takes one folder")
			}
			if slices.Contains(o.Wires(), "cftp") && len(o.Wires()) > 1 {
				return cli.Usagef("the cftp wire cannot be spoken beside another; run a second serve with its own --state and --port")
			}
			config, err := o.ServerConfig(out)
			if err != nil {
				return err
			}
			config.Dir = call.Args().First()
			config.Queue = &server.QueueConfig{Socket: o.Control, SpoolLimit: int64(spoolLimit), Optional: o.Control == "" && o.Wire != "cftp"}
			s, err := web.StartServer(out, config)
			if err != nil {
				return err
			}
			if o.Wire == "cftp" {
				out.Printf("the cftp wire only pushes: clients cannot fetch, so hand files over with 'cfdpsrv submit'")
			}
			out.Printf("serving %s; data goes to %v", config.Dir, s)
			cli.Notify(out, servingEvent{"serving", config.Dir})
			defer servercli.ShowProgress(out, s, 1)()
			select {
			case <-call.Done():
			case <-s.Done():
			}
			return s.Close()
		}),
	}
}
