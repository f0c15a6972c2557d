package main

import (
	"errors"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

func getCommand(o *options) *ucli.Command {
	var dest string
	var onExists client.OnExists
	return &ucli.Command{
		Name: "get", Usage: "fetch a file or a folder, sharing the transfer with everyone else who wants it", ArgsUsage: "NAME",
		Flags: append([]ucli.Flag{
			&ucli.StringFlag{Name: "output", Aliases: []string{"o"}, Destination: &dest,
				Usage: "write to this `PATH`: a file, a folder, a disk, or - for standard output", DefaultText: "this folder"},
			onExistsFlag(&onExists, "replace"),
			o.serverFlag(),
		}, o.feedbackFlags("rfc1235", [3]classicTimeout{
			{"listen this `DURATION` before asking for the whole file", "100ms"},
			{"ask for what is missing after this `DURATION` of silence", "100ms"},
			{"repeat that request after this `DURATION`", "100ms"},
		})...),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Fetch into this folder", Command: "cfdpcln get image.iso"},
			cli.Example{Purpose: "Name the server and the destination", Command: "cfdpcln get boot/root.img --server 192.0.2.1 -o /srv/root.img"},
			cli.Example{Purpose: "Image a disk", Command: "cfdpcln get disk.img -o /dev/TARGET"},
			cli.Example{Purpose: "Unpack as it comes", Command: "cfdpcln get tree.tar -o - | tar x"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() != 1 {
				return cli.Usagef("get takes one name, and has %d; 'cfdpcln ls' shows what is offered", call.NArg())
			}
			if err := o.RequireWire("get", "native", "rfc1235"); err != nil {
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
