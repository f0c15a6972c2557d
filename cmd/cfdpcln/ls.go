package main

import (
	"fmt"
	"slices"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
)

type entryEvent struct {
	Event    string `json:"event"`
	Name     string `json:"name"`
	Size     int64  `json:"size"`
	Modified string `json:"modified"`
	Server   string `json:"server"`
}

func listCommand(o *options) *cli.Command {
	return &cli.Command{
		Name: "ls", Usage: "list what the servers offer",
		Examples: []cli.Example{
			{Purpose: "Ask every server on the network", Command: "cfdpcln ls"},
			{Purpose: "Ask one, for a script", Command: "cfdpcln ls --server 192.0.2.1 --json"},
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
			entries, err := client.List(call.Context, o.config(out))
			if err != nil {
				return err
			}
			return showEntries(out, entries)
		}),
	}
}

func showEntries(out *cli.Output, entries []client.Entry) error {
	if len(entries) == 0 {
		out.Printf("the server offers no files")
	}
	several := slices.ContainsFunc(entries, func(e client.Entry) bool { return e.Server != entries[0].Server })
	for i, e := range entries {
		last := entries[max(i-1, 0)]
		if e.Name == last.Name && (e.Size != last.Size || !e.Modified.Equal(last.Modified)) {
			out.Logger().Warn(fmt.Sprintf("the servers at %v and %v offer files that may differ as %s; "+
				"choose with get --server", last.Server, e.Server, e.Name))
		}
		where := ""
		if several {
			where = "  (" + e.Server.String() + ")"
		}
		out.Resultf("%10s  %s  %s%s", display.Size(e.Size), e.Modified.Format("2006-01-02 15:04"),
			display.Printable(e.Name), where)
		event := entryEvent{"file", e.Name, e.Size, e.Modified.UTC().Format(time.RFC3339), e.Server.String()}
		if err := cli.Emit(out, event); err != nil {
			return err
		}
	}
	return nil
}
