package main

import (
	"cmp"
	"context"
	"math"
	"os"
	"slices"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/exechook"
)

func listenCommand(o *options) *ucli.Command {
	var to listenTarget
	var hook execHook
	var listen client.ListenOptions
	var maxSize cli.Size
	return &ucli.Command{
		Name: "listen", Usage: "receive what is pushed with 'cfdpsrv send'", ArgsUsage: "--dir FOLDER",
		Flags: append([]ucli.Flag{
			&ucli.StringFlag{Name: "dir", Destination: &to.dir, Usage: "the `FOLDER` to receive into"},
			&ucli.StringFlag{Name: "output", Aliases: []string{"o"}, Destination: &to.path, Usage: "in place of --dir, take one push into this `PATH`, which may be a disk"},
			&ucli.BoolFlag{Name: "stdout", Destination: &to.stdout, Usage: "in place of --dir, write one push, or --count of them, to standard output"},
			&ucli.StringFlag{Name: "exec", Destination: &hook.command,
				Usage: "run this shell `COMMAND` after each delivery, with $CFDP_FILE_PATH and $CFDP_META_<KEY> set; needs --trust or --key-file"},
			&ucli.BoolFlag{Name: "exec-untrusted", Destination: &hook.untrusted, Usage: "allow --exec on whatever anybody on the network sends"},
			cli.Count("count", &listen.Count, 1, math.MaxInt32, "exit after `N` pushes", "listen until stopped"),
			&ucli.BoolFlag{Name: "silent", Destination: &listen.Silent, Usage: "send nothing at all, as on a one-way link"},
			onExistsFlag(&listen.OnExists, "rename"),
			&ucli.BoolFlag{Name: "again", Destination: &listen.Again, Usage: "take a push also if this machine has had it, or a later one of its name"},
			&ucli.GenericFlag{Name: "match", Value: (*cli.Pairs)(&listen.Match),
				Usage: "take only pushes whose metadata fits `KEY=GLOB`; the key name is the file's name; may be repeated"},
			&ucli.StringFlag{Name: "server", Destination: &o.server, DefaultText: "none", Usage: "also ask this `HOST` what it pushes, where its announcements do not arrive"},
			&ucli.GenericFlag{Name: "max-size", Value: &maxSize, DefaultText: "4T", Usage: "refuse a file over this `SIZE`"},
			cli.Count("max-files", &listen.MaxFiles, 1, math.MaxInt32, "refuse more once `N` files are taken", "100000"),
			&ucli.StringFlag{Name: "history", Destination: &listen.History, DefaultText: "in ~/.local/state/cfdp",
				Usage: "with --trust, the `FILE` that remembers pushes so that no older one is taken"},
			cli.Count("retries", &o.retries, 1, math.MaxInt32, "cftp: give up after `N` rounds of requests", "50"),
			&ucli.BoolFlag{Name: "tcp", Destination: &o.tcp, Usage: "cftp: send requests over TCP"},
		}, o.feedbackFlags("cftp", [3]classicTimeout{
			{"ask for what is missing after this `DURATION` of silence", "300ms"},
			{"repeat that request after this `DURATION`", "300ms"},
			{"give up after this `DURATION` without progress", "--timeout"},
		})...),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
			cli.Example{Purpose: "Take one file from a one-way link", Command: "cfdpcln listen --dir in --silent --count 1"},
			cli.Example{Purpose: "Install what a trusted sender pushes", Command: `cfdpcln listen --dir in --trust office.pub --exec 'dpkg -i "$CFDP_FILE_PATH"'`},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			switch {
			case !to.chosen() || call.NArg() > 0:
				return cli.Usagef("listen takes no arguments, and needs --dir to name the folder to receive into, or else --output or --stdout")
			case to.path != "" && !to.isStdout() && listen.Count > 1:
				return cli.Usagef("--output takes one push; for more, use --dir")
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
			config := o.config(out)
			if err := hook.attach(&listen, config, to); err != nil {
				return err
			}
			return runListen(call, out, config, to, listen)
		}),
	}
}

// listenTarget is where pushes go: exactly one of these is chosen.
type listenTarget struct {
	dir, path string
	stdout    bool
}

func (t listenTarget) chosen() bool {
	return len(slices.DeleteFunc([]bool{t.dir != "", t.path != "", t.stdout}, func(given bool) bool { return !given })) == 1
}

func (t listenTarget) isStdout() bool {
	return t.stdout || namesStdout(t.path)
}

// landedBeside reports whether --output names a file, and the push is in another.
func (t listenTarget) landedBeside(path string) bool {
	named, err := os.Stat(t.path)
	landed, landedErr := os.Stat(path)
	return err == nil && landedErr == nil && named.Mode().IsRegular() && !os.SameFile(named, landed)
}

func (t listenTarget) listen(ctx context.Context, out *cli.Output, config client.Config, options client.ListenOptions) error {
	switch {
	case t.isStdout():
		return client.ListenTo(ctx, config, out.TakeStdout(), options)
	case t.path != "":
		return client.ListenInto(ctx, config, t.path, options)
	}
	return client.Listen(ctx, config, t.dir, options)
}

// senders says whose files a listener takes.
func senders(config client.Config) string {
	switch {
	case config.Trust != "" && config.Key != "":
		return "senders that have the shared key and sign with a trusted one"
	case config.Trust != "":
		return "senders that sign with a trusted key"
	case config.Key != "":
		return "senders that have the shared key"
	}
	return "anybody on the network, unsigned"
}

func runListen(call *ucli.Context, out *cli.Output, config client.Config, to listenTarget, listen client.ListenOptions) error {
	if to.dir == "" {
		listen.Count = max(listen.Count, 1)
	}
	cutShort, kept, show := false, "", config.OnEvent
	config.OnEvent = func(e client.Event) {
		show(e)
		switch {
		case e.Kind == client.Ready:
			out.Printf("listening; files go to %s, from %s", cmp.Or(to.dir, to.path, "standard output"), senders(config))
		case e.Kind == client.Done && to.landedBeside(e.Path) && !call.IsSet("on-exists"):
			out.Alertf("%s is as it was, and the push is in %s; --on-exists replace would replace it", to.path, display.Printable(e.Path))
		case e.Kind == client.Failed && call.Err() != nil:
			cutShort = true
			if e.Kept {
				kept = e.Name
			}
		case e.Kind == client.Failed && listen.Count != 1: // the only one's failure is the command's own
			out.Errorf("%s: %s", display.Printable(e.Name), display.Printable(e.Err.Error()))
		}
	}
	err := to.listen(call.Context, out, config, listen)
	if kept != "" {
		return interrupted(kept)
	}
	if call.Err() != nil && listen.Count == 0 && !cutShort {
		return nil // being stopped is how such a listener ends
	}
	return err
}

// execHook holds --exec and --exec-untrusted.
type execHook struct {
	command   string
	untrusted bool
}

func (h execHook) attach(options *client.ListenOptions, config client.Config, to listenTarget) error {
	switch {
	case h.command == "" && h.untrusted:
		return cli.Usagef("--exec-untrusted is for --exec")
	case h.command == "":
		return nil
	case to.isStdout():
		return cli.Usagef("--exec needs a file to work on; use --dir, or pipe --stdout into the command")
	case config.Trust == "" && config.Key == "" && !h.untrusted:
		return cli.Usagef("--exec would act on whatever anybody on the network sends; add --trust or --key-file, or accept that with --exec-untrusted")
	}
	options.OnDelivery = func(ctx context.Context, file client.File) error {
		return exechook.Run(ctx, h.command, file)
	}
	return nil
}
