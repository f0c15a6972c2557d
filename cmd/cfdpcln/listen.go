package main

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"slices"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/exechook"
	"github.com/coherentcast/cfdp/internal/wire"
)

func listenCommand(o *options) *cli.Command {
	var to listenTarget
	var hook execHook
	var listen client.ListenOptions
	var maxSize cli.Size
	return &cli.Command{
		Name: "listen", Usage: "receive what is pushed with 'cfdpsrv send' or 'cfdpsrv submit'",
		ArgsUsage: "(--dir FOLDER | --output PATH | --stdout)",
		Examples: []cli.Example{
			{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
			{Purpose: "Take one file from a one-way link", Command: "cfdpcln listen --dir in --silent --count 1"},
			{Purpose: "Install what a trusted sender pushes",
				Command: `cfdpcln listen --dir in --trust office.pub --exec 'dpkg -i "$CFDP_FILE_PATH"'`},
		},
		Flags: slices.Concat(to.flags(), hook.flags(), listenerFlags(&listen, &maxSize), listenNetworkFlags(o)),
		Groups: []cli.FlagGroup{
			{Title: "Destination", Common: "dir output stdout on-exists exec"},
			{Title: "What to take", Common: "count match", Rare: "again max-size max-files"},
			{Title: "Network", Common: "interface silent", Rare: "server timeout " + rareNetworkFlags + " nak-to"},
			{Title: "Security", Common: "trust", Rare: "key-file history exec-untrusted"},
			{Title: "Classic wire", Rare: "wire tcp retries tout1 tout2 tout3"},
			{Title: "Output", Rare: "json quiet"},
		},
		Wording: map[string]cli.Wording{
			"wire":    cli.PushWires,
			"timeout": {Usage: "give up on a push after this long without progress", Default: "30s"},
		},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			switch {
			case !to.chosen() || call.NArg() > 0:
				return cli.Usagef("listen takes no arguments, and needs --dir to name the folder to receive into, " +
					"or else --output or --stdout")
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
			if err := o.RequireWire("listen", wire.Traits.CanPush); err != nil {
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

// listenerFlags fill in the options that only a listener has.
func listenerFlags(listen *client.ListenOptions, maxSize *cli.Size) []ucli.Flag {
	return []ucli.Flag{
		cli.Count("count", &listen.Count, 1, math.MaxInt32, "`N` exit after N pushes", "listen until stopped"),
		cli.Switch("silent", &listen.Silent, "send nothing at all, as on a one-way link"),
		onExistsFlag(&listen.OnExists, "rename"),
		cli.Switch("again", &listen.Again, "take a push even if this machine has had it, or a later one of its name"),
		cli.Value("match", (*cli.Pairs)(&listen.Match), "`KEY=GLOB` take only pushes with a matching --meta label; "+
			"name=GLOB matches the file's name; may be repeated", ""),
		cli.Value("max-size", maxSize, "`SIZE` refuse a file larger than this", "4T"),
		cli.Count("max-files", &listen.MaxFiles, 1, math.MaxInt32, "`N` refuse more once N files are taken", "100000"),
		cli.Text("history", &listen.History,
			"`FILE` with --trust, where to remember pushes, so that no older one is taken", "in ~/.local/state/cfdp"),
	}
}

func listenNetworkFlags(o *options) []ucli.Flag {
	return append(o.feedbackFlags([3]cli.Wording{
		{Usage: "on cftp, ask for what is missing after this long a silence", Default: "300ms"},
		{Usage: "on cftp, repeat an unanswered request after this long", Default: "300ms"},
		{Usage: "on cftp, give up after this long without progress", Default: "--timeout"},
	}),
		cli.Text("server", &o.server,
			"`HOST` also ask this server what it pushes, where its announcements do not arrive", "none"),
		cli.Count("retries", &o.retries, 1, math.MaxInt32, "`N` on cftp, give up after N rounds of requests", "50"),
		cli.Switch("tcp", &o.tcp, "on cftp, send requests over TCP"),
	)
}

// listenTarget is where pushes go: exactly one of these is chosen.
type listenTarget struct {
	dir, path string
	stdout    bool
}

func (t *listenTarget) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Text("dir", &t.dir, "`FOLDER` receive into this folder", ""),
		&ucli.StringFlag{Name: "output", Aliases: []string{"o"}, Destination: &t.path,
			Usage: "`PATH` take one push into this path, which may be a disk"},
		cli.Switch("stdout", &t.stdout, "write one push, or --count of them, to standard output"),
	}
}

func (t *listenTarget) chosen() bool {
	given := slices.DeleteFunc([]bool{t.dir != "", t.path != "", t.stdout}, func(given bool) bool { return !given })
	return len(given) == 1
}

func (t *listenTarget) isStdout() bool {
	return t.stdout || namesStdout(t.path)
}

// landedBeside reports whether --output names a file, and the push is in another.
func (t *listenTarget) landedBeside(path string) bool {
	named, err := os.Stat(t.path)
	landed, landedErr := os.Stat(path)
	return err == nil && landedErr == nil && named.Mode().IsRegular() && !os.SameFile(named, landed)
}

func (t *listenTarget) listen(
	ctx context.Context, out *cli.Output, config client.Config, options client.ListenOptions,
) error {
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

func runListen(
	call *ucli.Context, out *cli.Output, config client.Config, to listenTarget, listen client.ListenOptions,
) error {
	if to.dir == "" {
		listen.Count = max(listen.Count, 1)
	}
	cutShort, kept, show := false, "", config.OnEvent
	config.OnEvent = func(e client.Event) {
		show(e)
		switch {
		case e.Kind == client.Ready:
			out.Printf("listening; files go to %s, from %s", cmp.Or(to.dir, to.path, "standard output"),
				senders(config))
		case e.Kind == client.Done && to.landedBeside(e.Path) && !call.IsSet("on-exists"):
			out.Alertf("%s is as it was, and the push is in %s; --on-exists replace would replace it",
				to.path, display.Printable(e.Path))
		case e.Kind == client.Failed && call.Err() != nil:
			cutShort = true
			if e.Kept {
				kept = e.Name
			}
		case e.Kind == client.Missed && (listen.Count != 1 || errors.Is(e.Err, client.ErrUnheard)):
			out.Errorf("missed %s: %s", display.Printable(e.Name), display.Printable(e.Err.Error()))
		case e.Kind == client.Failed && listen.Count != 1 && e.Count == 0: // the only one's failure is the command's own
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

func (h *execHook) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Text("exec", &h.command, "`COMMAND` run this in a shell after each delivery, with $CFDP_FILE_PATH and "+
			"$CFDP_META_<KEY> set; needs --trust or --key-file", ""),
		cli.Switch("exec-untrusted", &h.untrusted, "allow --exec on whatever anybody on the network sends"),
	}
}

func (h *execHook) attach(options *client.ListenOptions, config client.Config, to listenTarget) error {
	switch {
	case h.command == "" && h.untrusted:
		return cli.Usagef("--exec-untrusted is for --exec")
	case h.command == "":
		return nil
	case to.isStdout():
		return cli.Usagef("--exec needs a file to work on; use --dir, or pipe --stdout into the command")
	case config.Trust == "" && config.Key == "" && !h.untrusted:
		return cli.Usagef("--exec would act on whatever anybody on the network sends; " +
			"add --trust or --key-file, or accept that with --exec-untrusted")
	}
	options.OnDelivery = func(ctx context.Context, file client.File) error {
		return exechook.Run(ctx, h.command, file)
	}
	return nil
}
