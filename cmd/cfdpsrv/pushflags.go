package main

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/recipients"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/cli/textfile"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

const (
	// oneWayParity survives about a tenth of the packets being lost.
	oneWayParity = 0.2
	maxToFile    = 8 << 20
)

// pushFlags holds the flags that say how files are pushed.
type pushFlags struct {
	options      server.PushOptions
	gather       cli.Duration
	parity, loss cli.Percent
}

func (p *pushFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Count("expect", &p.options.Expect, 1, math.MaxInt32,
			"serve latecomers until `N` receivers have confirmed, and fail with fewer", "all that answer"),
		&ucli.GenericFlag{Name: "gather", Value: &p.gather, DefaultText: "start at once",
			Usage: "hold the start until the expected receivers are present, or for this `DURATION`"},
		&ucli.BoolFlag{Name: "one-way", Destination: &p.options.OneWay, Usage: "expect no answers; the rate is 20M unless --rate is given"},
		&ucli.GenericFlag{Name: "fec", Value: &p.parity, DefaultText: "20% one-way, otherwise as needed",
			Usage: "send this `PERCENT` of parity with each pass"},
		&ucli.GenericFlag{Name: "loss", Value: &p.loss, DefaultText: "none",
			Usage: "one-way, choose the parity that gets 99.99% of receivers the file at this `PERCENT` of loss"},
		cli.Count("repeat", &p.options.Repeat, 1, math.MaxInt32, "make `N` whole passes", "1"),
		&ucli.BoolFlag{Name: "carousel", Destination: &p.options.Carousel, Usage: "send the files in turn until stopped, picking up any that is replaced"},
		&ucli.StringFlag{Name: "name", Destination: &p.options.Name, Usage: "the `NAME` that receivers give the file", DefaultText: "its own"},
		cli.Count("priority", &p.options.Priority, -control.MaxPriority, control.MaxPriority, "overtake queued files whose `N` is lower", "0"),
		&ucli.GenericFlag{Name: "meta", Value: (*cli.Pairs)(&p.options.Meta), Usage: "label the files with `KEY=VALUE`, for listen --match; may be repeated"},
		&ucli.StringSliceFlag{Name: "to", Usage: "send only to these `HOSTS`: names or addresses, with commas between; may be repeated"},
		&ucli.StringSliceFlag{Name: "to-file", Usage: "send only to the hosts in this `FILE`: one a line, or a spreadsheet's export with headings"},
	}
}

func (p *pushFlags) resolve(call *ucli.Context, o *servercli.Options, out *cli.Output) (push server.PushOptions, err error) {
	push = p.options
	push.Gather, push.Timeout = time.Duration(p.gather), time.Duration(o.Timeout)
	push.Parity, push.Loss = p.parity.Fraction(), p.loss.Fraction()
	switch {
	case call.NArg() == 0:
		return push, cli.Usagef("name at least one file to send")
	case push.Name != "" && call.NArg() > 1:
		return push, cli.Usagef("--name is for one file, and there are %d", call.NArg())
	case push.OneWay && (push.Expect > 0 || push.Gather > 0):
		return push, cli.Usagef("a --one-way sender hears nobody, so it takes neither --expect nor --gather")
	case p.parity > 1000:
		return push, cli.Usagef("--fec is at most 1000%%; for more, use --repeat")
	case call.IsSet("loss") && !push.OneWay:
		return push, cli.Usagef("--loss is for --one-way; otherwise receivers ask for what they lose")
	case call.IsSet("loss") && call.IsSet("fec"):
		return push, cli.Usagef("--loss chooses the parity, so give it or --fec and not both")
	case call.IsSet("loss") && (p.loss <= 0 || p.loss >= 100):
		return push, cli.Usagef("--loss is %v; want more than 0%% and less than 100%%", p.loss)
	}
	push.To, err = readRecipients(call, out)
	if err != nil {
		return push, err
	}
	if err := (&wire.Ticket{Meta: push.Meta, Recipients: push.To}).CheckDescription(); err != nil {
		return push, cli.Usagef("%w", err)
	}
	if len(push.To) > 0 && push.Expect > len(push.To) {
		out.Logger().Warn(fmt.Sprintf("--expect is %d, and only %d machines are named", push.Expect, len(push.To)))
	}
	warnOfSharedNames(out, call.Args().Slice())
	return push, nil
}

// fitWire settles what depends on the wire that the push goes on.
func fitWire(push *server.PushOptions, call *ucli.Context, wire string) error {
	switch {
	case wire == "cftp" && (push.Parity > 0 || push.Loss > 0):
		return cli.Usagef("the cftp wire has no parity, so it takes neither --fec nor --loss; use --repeat, or the native wire")
	case wire != "cftp" && push.OneWay && !call.IsSet("fec") && push.Loss == 0:
		push.Parity = oneWayParity
	}
	return nil
}

func readRecipients(call *ucli.Context, out *cli.Output) (hosts []string, _ error) {
	for _, list := range call.StringSlice("to") {
		found, err := recipients.FromList(list)
		if err != nil {
			return nil, cli.Usagef("--to: %w", err)
		}
		hosts = append(hosts, found...)
	}
	for _, path := range call.StringSlice("to-file") {
		text, err := textfile.ReadExport(path, maxToFile)
		if err != nil {
			return nil, cli.Usagef("--to-file: %w", err)
		}
		found, column, err := recipients.FromFile(text)
		if err != nil {
			return nil, cli.Usagef("--to-file %s: %w", path, err)
		}
		if column != "" {
			machines := "machines"
			if len(found) == 1 {
				machines = "machine"
			}
			out.Printf("%s: %d %s, from the column %q", display.Printable(path), len(found), machines, column)
		}
		hosts = append(hosts, found...)
	}
	if len(hosts) == 0 && (call.IsSet("to") || call.IsSet("to-file")) {
		return nil, cli.Usagef("--to and --to-file name no machine; leave them out to send to all")
	}
	slices.Sort(hosts)
	return slices.Compact(hosts), nil
}

// warnOfSharedNames is for paths such as a/x and b/x, of which a listener that replaces keeps only one.
func warnOfSharedNames(out *cli.Output, paths []string) {
	first := map[string]string{}
	for _, path := range paths {
		absolute, _ := names.Absolute(path) // so that "." has a name
		name := filepath.Base(absolute)
		if other, taken := first[name]; taken {
			out.Logger().Warn(fmt.Sprintf("%s and %s are both sent as %s, so one may take the other's place; send them apart, with --name", other, path, name))
		}
		first[name] = path
	}
}
