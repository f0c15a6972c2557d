package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/server"
)

type watchingEvent struct {
	Event string `json:"event"`
	Dir   string `json:"dir"`
}

// dropFolderFlags holds --watch and --after.
type dropFolderFlags struct {
	watch bool
	after string
}

func (f *dropFolderFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Switch("watch", &f.watch, "send each file that appears in the folder, or changes, until stopped"),
		cli.Text("after", &f.after, "`ACTION` with --watch, what becomes of a sent file: keep, delete or move:FOLDER",
			"keep"),
	}
}

func (f *dropFolderFlags) resolve(call *ucli.Context, push server.PushOptions) (o server.WatchOptions, _ error) {
	action := strings.TrimSpace(f.after)
	folder, moves := strings.CutPrefix(action, "move:")
	switch {
	case !f.watch && action != "":
		return o, cli.Usagef("--after is for --watch")
	case !f.watch:
		return o, nil
	case call.NArg() != 1 || call.Args().First() == stdin:
		return o, cli.Usagef("--watch takes one folder")
	case push.Name != "" || push.Carousel:
		return o, cli.Usagef("--watch sends each file once and under its own path, so it takes no --name or --carousel")
	case moves && folder != "":
		o.MoveTo = folder
		// A shell leaves it alone in the middle of a word.
		if rest, inHome := strings.CutPrefix(folder+"/", "~/"); inHome {
			home, err := os.UserHomeDir()
			if err != nil {
				return o, cli.Usagef("--after: %w; give the folder's whole path", err)
			}
			o.MoveTo = filepath.Join(home, rest)
		}
	case action == "delete":
		o.Delete = true
	case action != "" && action != "keep":
		return o, cli.Usagef("--after is %q; want keep, delete or move:FOLDER", f.after)
	}
	o.Push = push
	return o, nil
}

func sendWatched(ctx context.Context, out *cli.Output, s *server.Server, dir string, o server.WatchOptions) error {
	o.OnReady = func() {
		cli.Notify(out, watchingEvent{"watching", dir})
		out.Printf("watching %s; sending to %v", display.Printable(dir), s)
	}
	o.OnStart = func(name string, push *server.Push) { showOdds(out, oddsOf(name, push, o.Push)) }
	o.OnEnd = func(result server.Result, err error) {
		showResult(out, result, o.Push, err)
		if errors.Is(err, server.ErrCancelled) {
			out.Alertf("%s was cut short, and is sent again by the next run", display.Printable(result.Name))
		}
	}
	return server.Watch(ctx, s, dir, o)
}
