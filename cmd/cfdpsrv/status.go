package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

type jobEvent struct {
	Event string `json:"event"`
	control.Transfer
}

type pullEvent struct {
	Event string `json:"event"`
	control.Progress
}

func queueClient(o *servercli.Options) (*api.Client, error) {
	if o.Control != "" {
		return api.NewClient(o.Control), nil
	}
	state, err := o.StatePath()
	return api.NewClient(control.SocketFor(state)), err
}

func statusCommand(o *servercli.Options) *cli.Command {
	var all, watching bool
	return &cli.Command{
		Name: "status", Usage: "show a running serve's queue, and what clients are fetching",
		Examples: []cli.Example{
			{Purpose: "See the queue", Command: "cfdpsrv status"},
			{Purpose: "See which machine is stuck", Command: "cfdpsrv status --watch"},
		},
		Flags: []ucli.Flag{
			cli.Switch("watch", &watching, "show transfers and machines each second, until Ctrl-C"),
			cli.Switch("all", &all, "show every job that has ended, and not only the last 10"),
		},
		Groups: []cli.FlagGroup{
			{Title: "What to show", Common: "watch all"}, servercli.ServerGroup, servercli.OutputGroup,
		},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() > 0 {
				return cli.Usagef("status takes no arguments; for one job's machines, use 'cfdpsrv receipts --job N'")
			}
			if all && watching {
				return cli.Usagef("--watch shows no ended jobs; leave it or --all out")
			}
			client, err := queueClient(o)
			if err != nil {
				return err
			}
			if watching {
				return watch(call.Context, out, client)
			}
			ended := 10
			if all {
				ended = math.MaxInt32
			}
			jobs, err := client.Transfers(call.Context, ended)
			if err != nil {
				return err
			}
			pulls, err := client.Pulls(call.Context)
			if err == nil {
				showStatus(out, jobs, pulls)
			}
			return err
		}),
	}
}

func showStatus(out *cli.Output, jobs []control.Transfer, pulls []control.Progress) {
	var rows [][]string
	add := func(id, state, priority string, p control.Progress, note string) {
		rows = append(rows, []string{id, state, priority, p.Name, display.Size(p.Size), display.Size(p.Sent),
			fmt.Sprint(p.Receiving), fmt.Sprint(p.Delivered), fmt.Sprint(p.Failed), note})
	}
	for _, job := range jobs {
		cli.Notify(out, jobEvent{"job", job})
		note := job.Error
		if job.Options.Carousel {
			note = cmp.Or(note, "carousel")
		}
		add(fmt.Sprint(job.ID), string(job.State), fmt.Sprint(job.Options.Priority), job.Progress, note)
	}
	for _, pull := range pulls {
		cli.Notify(out, pullEvent{"pull", pull})
		add("-", "pulled", "-", pull, "")
	}
	out.Table("JOB STATE PRIORITY NAME SIZE SENT RECEIVING DELIVERED FAILED NOTE", rows, "the queue is empty")
}

func cancelCommand(o *servercli.Options) *cli.Command {
	return &cli.Command{
		Name: "cancel", Usage: "take jobs out of a running serve's queue", ArgsUsage: "JOB...",
		Examples: []cli.Example{
			{Purpose: "Stop job 7, whether it waits or is being sent", Command: "cfdpsrv cancel 7"},
		},
		Groups: []cli.FlagGroup{servercli.ServerGroup, {Title: "Output", Common: "json"}},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			var ids []int64
			for _, word := range call.Args().Slice() {
				id, err := strconv.ParseInt(word, 10, 64)
				if err != nil || id < 1 {
					return cli.Usagef("%q is not a job's number; 'cfdpsrv status' lists them", word)
				}
				ids = append(ids, id)
			}
			if len(ids) == 0 {
				return cli.Usagef("give at least one job's number; 'cfdpsrv status' lists them")
			}
			client, err := queueClient(o)
			if err != nil {
				return err
			}
			var failures []error
			for _, id := range ids {
				job, err := client.Cancel(call.Context, id)
				failures = append(failures, err)
				if err == nil {
					cli.Notify(out, jobEvent{"cancelled", job})
					out.Resultf("job %d  cancelled  %s", job.ID, display.Printable(job.Name))
				}
			}
			return errors.Join(failures...)
		}),
	}
}
