package main

import (
	"errors"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/wire"
)

func getCommand(o *options) *cli.Command {
	var dest string
	var onExists client.OnExists
	return &cli.Command{
		Name: "get", Usage: "fetch a file or a folder, sharing the transfer with others", ArgsUsage: "NAME",
		Examples: []cli.Example{
			{Purpose: "Fetch into this folder", Command: "cfdpcln get image.iso"},
			{Purpose: "Name the server and the destination",
				Command: "cfdpcln get boot/root.img --server 192.0.2.1 -o /srv/root.img"},
			{Purpose: "Write an image over a whole disk", Command: "cfdpcln get disk.img -o /dev/TARGET"},
			{Purpose: "Unpack as it comes", Command: "cfdpcln get tree.tar -o - | tar x"},
		},
		Flags: append([]ucli.Flag{
			&ucli.StringFlag{Name: "output", Aliases: []string{"o"}, Destination: &dest, DefaultText: "this folder",
				Usage: "`PATH` where to write: a file, a folder, a disk, or - for standard output"},
			onExistsFlag(&onExists, "replace"),
			o.serverFlag(),
		}, o.feedbackFlags([3]cli.Wording{
			{Usage: "on rfc1235, listen this long before asking for the whole file", Default: "100ms"},
			{Usage: "on rfc1235, ask for what is missing after this long a silence", Default: "100ms"},
			{Usage: "on rfc1235, repeat an unanswered request after this long", Default: "100ms"},
		})...),
		Groups: []cli.FlagGroup{
			{Title: "Destination", Common: "output on-exists"},
			{Title: "Network", Common: "server interface timeout", Rare: rareNetworkFlags + " nak-to"},
			securityGroup,
			{Title: "Classic wire", Rare: "wire tout1 tout2 tout3"},
			outputGroup,
		},
		Wording: map[string]cli.Wording{"wire": {Usage: "the wire format: native or rfc1235", Default: "native"}},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() != 1 {
				return cli.Usagef("get takes one name, and has %d; 'cfdpcln ls' shows what is offered", call.NArg())
			}
			if err := o.RequireWire("get", wire.Traits.CanPull); err != nil {
				return err
			}
			if namesStdout(dest) {
				_, err := client.GetTo(call.Context, o.config(out), call.Args().First(), out.TakeStdout())
				return err
			}
			file, err := client.GetInto(call.Context, o.config(out), call.Args().First(), dest, onExists)
			if errors.Is(err, client.ErrSkipped) {
				return nil // that is what was asked for, and it has been said
			}
			if err != nil && call.Err() != nil && file.Kept {
				return interrupted(file.Name)
			}
			return err
		}),
	}
}
