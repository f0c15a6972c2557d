package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/server"
)

// oneWayParity survives about a tenth of the packets being lost.
const oneWayParity = 0.2

// pushFlags holds the flags that say how files are pushed.
type pushFlags struct {
	options server.PushOptions
	gather  cli.Duration
	parity  cli.Percent
}

func (p *pushFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Count("expect", &p.options.Expect, 1, math.MaxInt32,
			"succeed once `N` receivers have confirmed, and serve latecomers until then", "all that answer"),
		&ucli.GenericFlag{Name: "gather", Value: &p.gather, DefaultText: "start at once",
			Usage: "hold the start until the expected receivers are present, or for this `DURATION`"},
		&ucli.BoolFlag{Name: "one-way", Destination: &p.options.OneWay, Usage: "expect no answers; the rate is 20M unless --rate is given"},
		&ucli.GenericFlag{Name: "fec", Value: &p.parity, DefaultText: "20% one-way, otherwise as needed",
			Usage: "send this `PERCENT` of parity with each pass"},
		cli.Count("repeat", &p.options.Repeat, 1, math.MaxInt32, "make `N` whole passes", "1"),
		&ucli.StringFlag{Name: "name", Destination: &p.options.Name, Usage: "the `NAME` that receivers give the file", DefaultText: "its own"},
	}
}

func (p *pushFlags) resolve(call *ucli.Context, o *options) (server.PushOptions, error) {
	push := p.options
	push.Gather, push.Timeout, push.Parity = time.Duration(p.gather), time.Duration(o.Timeout), p.parity.Fraction()
	if push.OneWay && !call.IsSet("fec") && o.Wire != "cftp" {
		push.Parity = oneWayParity
	}
	switch {
	case call.NArg() == 0:
		return push, cli.Usagef("name at least one file to send")
	case push.Name != "" && call.NArg() > 1:
		return push, cli.Usagef("--name is for one file, and there are %d", call.NArg())
	case push.OneWay && (push.Expect > 0 || push.Gather > 0):
		return push, cli.Usagef("a --one-way sender hears nobody, so it takes neither --expect nor --gather")
	case p.parity > 1000:
		return push, cli.Usagef("--fec is at most 1000%%; for more, use --repeat")
	}
	return push, nil
}

func sendCommand(o *options) *ucli.Command {
	var p pushFlags
	return &ucli.Command{
		Name: "send", Usage: "push files to every listener, and report who has them", ArgsUsage: "FILE...", Flags: p.flags(),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Push to whoever listens", Command: "cfdpsrv send slides.pdf data.zip"},
			cli.Example{Purpose: "Wait a minute for 30 machines, and fail unless all have it within the hour",
				Command: "cfdpsrv send disk.img --expect 30 --gather 1m --timeout 1h"},
			cli.Example{Purpose: "Send over a link with no way back", Command: "cfdpsrv send update.tar --one-way --rate 40M --fec 20% --repeat 2"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			push, err := p.resolve(call, o)
			if err != nil {
				return err
			}
			s, err := server.Start(o.config(out))
			if err != nil {
				return err
			}
			if push.OneWay && o.rate == 0 {
				out.Printf("nobody can report the link's speed, so the rate is 20 Mbit/s; --rate sets another")
			}
			stop := showProgress(out, s, max(push.Repeat, 1))
			err = send(call.Context, out, s, call.Args().Slice(), push)
			stop()
			return cmp.Or(s.Close(), err)
		}),
	}
}

func send(ctx context.Context, out *cli.Output, s *server.Server, paths []string, options server.PushOptions) error {
	// All are looked at before any is sent, so that a mistake in the last does not show an hour later.
	for _, path := range paths {
		if err := s.CheckPush(path, options); err != nil {
			return err
		}
	}
	var pushes []*server.Push
	for _, path := range paths {
		push, err := s.Push(path, options)
		if err != nil {
			return err
		}
		pushes = append(pushes, push)
	}
	out.Printf("sending to %v", s)
	var failures []error
	for _, push := range pushes {
		result, err := push.Wait(ctx)
		showResult(out, result, options, err)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", result.Name, err))
		}
	}
	if len(failures) > 0 && ctx.Err() != nil {
		return ctx.Err()
	}
	return errors.Join(failures...)
}
