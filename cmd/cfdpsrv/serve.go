package main

import (
	"slices"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

var networkGroup = cli.FlagGroup{
	Title: "Network", Common: "interface", Rare: "group port data-port ttl broadcast dscp no-offload",
}

func serveCommand(o *servercli.Options) *cli.Command {
	var spoolLimit cli.Size
	var web servercli.HTTPFlags
	return &cli.Command{
		Name: "serve", Usage: "offer a folder's files, and push what is submitted", ArgsUsage: "DIR",
		Examples: []cli.Example{
			{Purpose: "Serve a folder", Command: "cfdpsrv serve /srv/images"},
			{Purpose: "Watch and push from a browser",
				Command: "cfdpsrv serve /srv/images --http 127.0.0.1:6180"},
			{Purpose: "Keep to one interface, and to 100 Mbit/s",
				Command: "cfdpsrv serve /srv/images --interface eth1 --rate 100M"},
		},
		Flags: append(web.Flags(), cli.Value("spool-limit", &spoolLimit,
			"`SIZE` the most disk space for the queue's copies of submitted files", "64G")),
		Groups: []cli.FlagGroup{
			{Title: "Sending", Common: "rate", Rare: "packet-delay block-size compress wire ack-wait"},
			networkGroup,
			{Title: "Security", Common: "sign key-file allow"},
			{Title: "Web page", Common: "http", Rare: "http-cert http-key http-token-file"},
			{Title: "Queue", Common: "state", Rare: "control spool-limit retain"},
			servercli.OutputGroup,
		},
		Wording: map[string]cli.Wording{"wire": {
			Usage:   "the wire format: native, rfc1235 (pull only) or cftp (push only); native,rfc1235 speaks both",
			Default: "native",
		}},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() != 1 || call.Args().First() == "" {
				return cli.Usagef("serve takes one folder")
			}
			onlyPushes := slices.ContainsFunc(o.Wires(), func(w wire.Traits) bool { return !w.CanPull() })
			if onlyPushes && len(o.Wires()) > 1 {
				return cli.Usagef("the cftp wire cannot be spoken beside another; " +
					"run a second serve with its own --state and --port")
			}
			config, err := o.ServerConfig(out)
			if err != nil {
				return err
			}
			config.Dir = call.Args().First()
			config.Queue = &server.QueueConfig{
				Socket: o.Control, SpoolLimit: int64(spoolLimit), Optional: o.Control == "" && !onlyPushes,
			}
			s, err := web.StartServer(out, config)
			if err != nil {
				return err
			}
			if onlyPushes {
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
