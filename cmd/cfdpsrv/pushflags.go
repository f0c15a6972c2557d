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
	// lossBesideOutage is planned for where only an outage is named, since no link loses nothing at all.
	lossBesideOutage = 0.01
	maxToFile        = 8 << 20
)

// pushFlags holds the flags that say how files are pushed.
type pushFlags struct {
	options        server.PushOptions
	gather, outage cli.Duration
	parity, loss   cli.Percent
}

func (p *pushFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		cli.Count("expect", &p.options.Expect, 1, math.MaxInt32,
			"`N` keep sending to latecomers until N receivers have confirmed, and fail with fewer", "all that answer"),
		cli.Value("gather", &p.gather,
			"`DURATION` before starting, wait up to this long for the expected receivers", "start at once"),
		cli.Switch("one-way", &p.options.OneWay, "expect no answers, as on a link with no way back"),
		cli.Value("fec", &p.parity,
			"`PERCENT` add this much parity to each pass", "20% one-way, otherwise as needed"),
		cli.Value("loss", &p.loss, "`PERCENT` with --one-way, the packet loss to expect; "+
			"chooses the parity that gets 99.99% of receivers the file", "none"),
		cli.Value("outage", &p.outage, "`DURATION` with --one-way, the longest fade to survive; "+
			"chooses the parity, and spreads a short file over three times as long", "none"),
		cli.Count("repeat", &p.options.Repeat, 1, math.MaxInt32, "`N` send the whole file N times", "1"),
		cli.Switch("carousel", &p.options.Carousel,
			"send the files in turn until stopped, picking up any that is replaced"),
		cli.Text("name", &p.options.Name, "`NAME` what receivers call the file", "its own name"),
		cli.Count("priority", &p.options.Priority, -control.MaxPriority, control.MaxPriority,
			"`N` overtake queued files of a lower priority, from -1000 to 1000", "0"),
		cli.Value("meta", (*cli.Pairs)(&p.options.Meta),
			"`KEY=VALUE` label the files, for 'cfdpcln listen --match'; may be repeated", ""),
		&ucli.StringSliceFlag{Name: "to",
			Usage: "`HOSTS` send only to these names or addresses, with commas between; may be repeated"},
		&ucli.StringSliceFlag{Name: "to-file",
			Usage: "`FILE` send only to the hosts in this file: one a line, or a spreadsheet's export with headings"},
	}
}

func (p *pushFlags) resolve(
	call *ucli.Context, o *servercli.Options, out *cli.Output,
) (push server.PushOptions, err error) {
	push = p.options
	push.Gather, push.Timeout = time.Duration(p.gather), time.Duration(o.Timeout)
	push.Parity, push.Loss, push.Outage = p.parity.Fraction(), p.loss.Fraction(), time.Duration(p.outage)
	if push.Outage > 0 && !call.IsSet("loss") {
		push.Loss = lossBesideOutage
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
	case call.IsSet("loss") && !push.OneWay:
		return push, cli.Usagef("--loss is for --one-way; otherwise receivers ask for what they lose")
	case call.IsSet("loss") && call.IsSet("fec"):
		return push, cli.Usagef("--loss chooses the parity, so give it or --fec and not both")
	case call.IsSet("loss") && (p.loss <= 0 || p.loss >= 100):
		return push, cli.Usagef("--loss is %v; want more than 0%% and less than 100%%", p.loss)
	case push.Outage > 0 && !push.OneWay:
		return push, cli.Usagef("--outage is for --one-way; otherwise receivers ask for what they lose")
	case push.Outage > 0 && call.IsSet("fec"):
		return push, cli.Usagef("--outage chooses the parity, so give it or --fec and not both")
	case push.Outage > wire.MaxOutage:
		return push, cli.Usagef("--outage is at most 1h; for longer ones, use --carousel")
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

// fitWire checks and sets what depends on the wire that the push goes on.
func fitWire(push *server.PushOptions, call *ucli.Context, traits wire.Traits) error {
	switch {
	case !traits.HasParity() && (push.Parity > 0 || push.Loss > 0):
		return cli.Usagef("the %s wire has no parity, so it takes no --fec, --loss or --outage; "+
			"use --repeat, or the native wire", traits.Name)
	case traits.HasParity() && push.OneWay && !call.IsSet("fec") && push.Loss == 0:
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
			out.Logger().Warn(fmt.Sprintf("%s and %s are both sent as %s, so one may take the other's place; "+
				"send them apart, with --name", other, path, name))
		}
		first[name] = path
	}
}
