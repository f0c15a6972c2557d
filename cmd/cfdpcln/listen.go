package main

import (
	"math"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

var onExistsChoices = map[string]client.OnExists{"rename": client.Rename, "replace": client.Replace, "skip": client.Skip}

func listenCommand(o *options) *ucli.Command {
	var dir, onExists string
	var listen client.ListenOptions
	var maxSize cli.Size
	return &ucli.Command{
		Name: "listen", Usage: "receive what is pushed with 'cfdpsrv send'", ArgsUsage: "--dir FOLDER",
		Flags: append([]ucli.Flag{
			&ucli.StringFlag{Name: "dir", Destination: &dir, Usage: "the `FOLDER` to receive into; required"},
			cli.Count("count", &listen.Count, 1, math.MaxInt32, "exit after `N` pushes", "listen until stopped"),
			&ucli.BoolFlag{Name: "silent", Destination: &listen.Silent, Usage: "send nothing at all, as on a one-way link"},
			&ucli.StringFlag{Name: "on-exists", Value: "rename", Destination: &onExists,
				Usage: "the `ACTION` if a name is taken: rename, replace or skip", DefaultText: "rename"},
			&ucli.GenericFlag{Name: "match", Value: (*cli.Pairs)(&listen.Match),
				Usage: "take only pushes whose metadata fits `KEY=GLOB`; the key name is the file's name; may be repeated"},
			&ucli.StringFlag{Name: "server", Destination: &o.server, DefaultText: "none", Usage: "also ask this `HOST` what it pushes, where its announcements do not arrive"},
			&ucli.GenericFlag{Name: "max-size", Value: &maxSize, DefaultText: "4T", Usage: "refuse a file over this `SIZE`"},
			cli.Count("max-files", &listen.MaxFiles, 1, math.MaxInt32, "refuse more once `N` files are taken", "100000"),
			&ucli.StringFlag{Name: "history", Destination: &listen.History, DefaultText: "in ~/.local/state/cfdp",
				Usage: "with --trust, the `FILE` that remembers pushes so that no older one is taken"},
			cli.Count("retries", &o.retries, 1, math.MaxInt32, "cftp: give up after `N` rounds of requests", "50"),
			&ucli.BoolFlag{Name: "tcp", Destination: &o.tcp, Usage: "cftp: send requests over TCP"},
		}, o.feedbackFlags("cftp", [3]string{
			"ask for what is missing after this `DURATION` of silence",
			"repeat that request after this `DURATION`",
			"give up after this `DURATION` without progress",
		}, [3]string{"300ms", "300ms", "--timeout"})...),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
			cli.Example{Purpose: "Take one file from a one-way link", Command: "cfdpcln listen --dir in --silent --count 1"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			var known bool
			switch listen.OnExists, known = onExistsChoices[onExists]; {
			case !known:
				return cli.Usagef("--on-exists is %q; want rename, replace or skip", onExists)
			case dir == "" || call.NArg() > 0:
				return cli.Usagef("listen takes no arguments, and needs --dir to name the folder to receive into")
			case call.IsSet("max-size") && maxSize == 0:
				return cli.Usagef("--max-size is 0; want a size such as 10G")
			case listen.History != "" && o.trust == "":
				return cli.Usagef("--history remembers signed pushes, so it needs --trust")
			case listen.Silent && o.server != "":
				return cli.Usagef("a --silent listener asks nobody, so it takes no --server")
			}
			listen.MaxSize = int64(maxSize)
			if err := o.RequireWire("listen", "native", "cftp"); err != nil {
				return err
			}
			return runListen(call, out, o.config(out), dir, listen)
		}),
	}
}

func runListen(call *ucli.Context, out *cli.Output, config client.Config, dir string, listen client.ListenOptions) error {
	cutShort, kept, show := false, "", config.OnEvent
	config.OnEvent = func(e client.Event) {
		show(e)
		switch {
		case e.Kind == client.Ready:
			out.Printf("listening; files go to %s", dir)
		case e.Kind == client.Failed && call.Err() != nil:
			if cutShort = true; e.Kept {
				kept = e.Name
			}
		case e.Kind == client.Failed && listen.Count != 1: // the only one's failure is the command's own
			out.Errorf("%s: %s", cli.Printable(e.Name), cli.Printable(e.Err.Error()))
		}
	}
	err := client.Listen(call.Context, config, dir, listen)
	if kept != "" {
		return interrupted(kept)
	}
	if call.Err() != nil && listen.Count == 0 && !cutShort {
		return nil // being stopped is how such a listener ends
	}
	return err
}
