package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

func sendCommand(o *servercli.Options) *cli.Command {
	var p pushFlags
	var backlog cli.Size
	var drop dropFolderFlags
	var web servercli.HTTPFlags
	return &cli.Command{
		Name: "send", Usage: "push files, folders, disks or a pipe, and report who has them", ArgsUsage: "PATH...",
		Examples: []cli.Example{
			{Purpose: "Push to every machine that runs 'cfdpcln listen'",
				Command: "cfdpsrv send slides.pdf data.zip"},
			{Purpose: "Wait a minute for 30 machines, and fail unless all have it in an hour",
				Command: "cfdpsrv send disk.img --expect 30 --gather 1m --timeout 1h"},
			{Purpose: "Send over a link with no way back",
				Command: "cfdpsrv send update.tar --one-way --rate 40M --fec 20% --repeat 2"},
			{Purpose: "Send whatever is dropped into a folder, through fades of two seconds",
				Command: "cfdpsrv send outbox --watch --one-way --rate 40M --outage 2s --after delete"},
			{Purpose: "Send what a command prints",
				Command: "tar c tree | cfdpsrv send - --name tree.tar --expect 30"},
		},
		Flags: slices.Concat(p.flags(), drop.flags(), web.Flags(), []ucli.Flag{cli.Value("spool", &backlog,
			"`SIZE` how much of standard input to keep in TMPDIR, for repairs and latecomers", "1G")}),
		Groups: []cli.FlagGroup{
			{Title: "Receivers", Common: "expect gather timeout to", Rare: "to-file"},
			{Title: "Files", Rare: "watch after name meta carousel spool"},
			{Title: "Sending", Common: "rate one-way",
				Rare: "fec loss outage repeat packet-delay block-size compress wire ack-wait"},
			networkGroup,
			{Title: "Security", Common: "sign key-file", Rare: "allow"},
			{Title: "Web page", Rare: "http http-cert http-key http-token-file"},
			{Title: "Receipts", Rare: "state retain"},
			{Title: "Output", Rare: "json quiet"},
		},
		Wording: map[string]cli.Wording{
			"wire":     cli.PushWires,
			"priority": {Usage: "has no effect: only the files that are submitted to a queue overtake each other"},
		},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if err := o.RequireWire("send", wire.Traits.CanPush); err != nil {
				return err
			}
			push, err := p.resolve(call, o, out)
			if err != nil {
				return err
			}
			push.Spool = int64(backlog)
			if slices.Contains(call.Args().Slice(), stdin) && (push.Name == "" || push.Carousel) {
				return cli.Usagef("standard input is sent alone and once, " +
					"and needs --name to say what receivers call it")
			}
			if err := fitWire(&push, call, o.Wires()[0]); err != nil {
				return err
			}
			watched, err := drop.resolve(call, push)
			if err != nil {
				return err
			}
			config, err := o.ServerConfig(out)
			if err != nil {
				return err
			}
			s, err := web.StartServer(out, config)
			if err != nil {
				return err
			}
			if push.OneWay && o.Rate == 0 {
				out.Printf("nobody can report the link's speed, so the rate is 20 Mbit/s; --rate sets another")
			}
			stop := servercli.ShowProgress(out, s, max(push.Repeat, 1))
			if drop.watch {
				err = sendWatched(call.Context, out, s, call.Args().First(), watched)
			} else {
				err = send(call.Context, out, s, call.Args().Slice(), push)
			}
			stop()
			return cmp.Or(s.Close(), err)
		}),
	}
}

const stdin = "-"

// manyFiles and more are interleaved on a one-way link. Fewer go in turn, for listeners that take one at a time.
const manyFiles = 10

func startPush(ctx context.Context, s *server.Server, path string, options server.PushOptions) (*server.Push, error) {
	if path == stdin {
		return s.PushStream(ctx, os.Stdin, options)
	}
	return s.Push(path, options)
}

func send(ctx context.Context, out *cli.Output, s *server.Server, paths []string, options server.PushOptions) error {
	// All are looked at before any is sent, so that a mistake in the last does not show an hour later.
	for _, path := range paths[1:] {
		if err := s.CheckPush(path, options); err != nil {
			return err
		}
	}
	atOnce := len(paths)
	if options.OneWay && !options.Carousel && (len(paths) >= manyFiles || options.Outage > 0) {
		options.Interleave, atOnce = true, server.InterleavedAtOnce()
	}
	var failures []error
	var open []*server.Push
	awaitFirst := func() {
		result, err := open[0].Wait(ctx)
		open = open[1:]
		if options.Carousel && errors.Is(err, server.ErrCancelled) {
			err = nil // that is how a carousel ends
		}
		showResult(out, result, options, err)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", result.Name, err))
		}
	}
	for i, path := range paths {
		if len(open) == atOnce {
			awaitFirst()
		}
		push, err := startPush(ctx, s, path, options)
		switch {
		case i >= atOnce && ctx.Err() != nil:
			return ctx.Err()
		case err != nil && i < atOnce:
			return err
		case err != nil: // it has gone since it was looked at, and the others are under way
			failures = append(failures, err)
			continue
		}
		open = append(open, push)
		showOdds(out, oddsOf(cmp.Or(options.Name, filepath.Base(path)), push, options))
		if i+1 == min(len(paths), atOnce) {
			out.Printf("sending to %v", s)
		}
	}
	for len(open) > 0 {
		awaitFirst()
	}
	if len(failures) > 0 && ctx.Err() != nil {
		return ctx.Err()
	}
	return errors.Join(failures...)
}
