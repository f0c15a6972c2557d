package main

import (
	"cmp"
	"fmt"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

type checkEvent struct {
	Event   string         `json:"event"`
	Check   string         `json:"check"`
	Verdict client.Verdict `json:"verdict"`
	Detail  string         `json:"detail"`
	Advice  string         `json:"advice,omitempty"`
}

func doctorCommand(o *options) *cli.Command {
	return &cli.Command{
		Name: "doctor", Usage: "test the network against a server, and say what to change",
		Examples: []cli.Example{
			{Purpose: "Test against whichever server answers", Command: "cfdpcln doctor"},
			{Purpose: "Test against one, for a script", Command: "cfdpcln doctor --server 192.0.2.1 --json"},
		},
		Flags: []ucli.Flag{o.serverFlag()},
		Groups: []cli.FlagGroup{
			{Title: "Network", Common: "server interface timeout", Rare: rareNetworkFlags},
			{Title: "Security", Common: "key-file"},
			outputGroup,
		},
		Explains: "wire",
		Wording:  map[string]cli.Wording{"timeout": queryTimeout},
		Action: o.queryAction(func(call *ucli.Context, out *cli.Output) error {
			var failure error
			err := client.Doctor(call.Context, o.config(out), func(f client.Finding) {
				if f.Verdict == client.Broken {
					failure = fmt.Errorf("a transfer would not work: the %s check failed", f.Check)
				}
				failure = cmp.Or(failure, showFinding(out, f))
			})
			return cmp.Or(err, failure)
		}),
	}
}

func showFinding(out *cli.Output, f client.Finding) error {
	out.Resultf("%-7s  %-11s  %s", f.Verdict, f.Check, f.Detail)
	if f.Advice != "" {
		out.Resultf("%20s  -> %s", "", f.Advice)
	}
	return cli.Emit(out, checkEvent{"check", f.Check, f.Verdict, f.Detail, f.Advice})
}
