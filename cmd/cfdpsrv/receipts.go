package main

import (
	"context"
	"fmt"
	"math"
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

type storedReceiptEvent struct {
	Event string `json:"event"`
	control.Receipt
}

func receiptsCommand(o *options) *ucli.Command {
	var job int
	var name string
	var csv bool
	return &ucli.Command{
		Name: "receipts", Usage: "show which machine has which file, and who failed and why",
		Flags: []ucli.Flag{
			cli.Count("job", &job, 1, math.MaxInt, "show only job `N`", "all"),
			&ucli.StringFlag{Name: "name", Destination: &name, Usage: "show only files of this `NAME`, which may have * and ?"},
			&ucli.BoolFlag{Name: "csv", Destination: &csv, Usage: "print CSV, for a spreadsheet"},
		},
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "See how job 7 went", Command: "cfdpsrv receipts --job 7"},
			cli.Example{Purpose: "Save who has the handouts", Command: "cfdpsrv receipts --name '*.pdf' --csv > receipts.csv"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			switch {
			case call.NArg() > 0:
				return cli.Usagef("receipts takes no arguments; choose with --job or --name")
			case csv && out.JSON():
				return cli.Usagef("give --csv or --json, and not both")
			}
			receipts, err := o.receipts(call.Context, control.Filter{Job: int64(job), Name: name})
			if err != nil {
				return err
			}
			if csv {
				return api.WriteCSV(call.App.Writer, receipts)
			}
			showReceipts(out, receipts)
			return nil
		}),
	}
}

// receipts reads the state file, which needs no server, unless a socket is named.
func (o *options) receipts(ctx context.Context, filter control.Filter) ([]control.Receipt, error) {
	if o.control != "" && o.state == "" {
		return api.NewClient(o.control).Receipts(ctx, filter)
	}
	path, err := o.statePath()
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(path); os.IsNotExist(err) && o.state == "" {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%w; give the --state that serve or send had", err)
	}
	db, err := store.Open(path)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return jobs.Receipts(db, filter)
}

func showReceipts(out *cli.Output, receipts []control.Receipt) {
	var rows [][]string
	for _, r := range receipts {
		emit(out, storedReceiptEvent{"receipt", r})
		job, address := "-", "-"
		if r.Job != 0 {
			job = fmt.Sprint(r.Job)
		}
		if r.Address.IsValid() {
			address = r.Address.String()
		}
		rows = append(rows, []string{r.At.Local().Format(time.DateTime), job, r.Name, r.Host, address, r.Outcome, r.Detail})
	}
	showTable(out, "TIME JOB NAME HOST ADDRESS OUTCOME DETAIL", rows, "there are no such receipts")
}
