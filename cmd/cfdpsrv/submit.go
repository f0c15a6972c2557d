package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/server"
)

func submitCommand(o *servercli.Options) *cli.Command {
	var p pushFlags
	var wait bool
	return &cli.Command{
		Name: "submit", Usage: "queue files or folders for a running serve to push", ArgsUsage: "PATH...",
		Description: "The rate, the network and the keys are those that serve was given.",
		Examples: []cli.Example{
			{Purpose: "Queue a file ahead of the others", Command: "cfdpsrv submit alert.txt --priority 9"},
			{Purpose: "Send to a room, and see who has it",
				Command: "cfdpsrv submit disk.img --to-file room4.txt --wait"},
		},
		Flags: append(p.flags(), cli.Switch("wait", &wait, "stay to report who has the files, and exit as send would")),
		Groups: []cli.FlagGroup{
			{Title: "Queue", Common: "wait priority"},
			{Title: "Receivers", Common: "expect gather timeout to to-file"},
			{Title: "Files", Common: "name", Rare: "meta carousel"},
			{Title: "Sending", Rare: "one-way fec loss outage repeat wire"},
			{Title: "Which server", Rare: "state control"},
			servercli.OutputGroup,
		},
		Explains: serverFlags,
		Wording: map[string]cli.Wording{
			"wire": {Usage: "fail unless the server pushes in this wire format: native or cftp"},
		},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			push, err := p.resolve(call, o, out)
			err = cmp.Or(err, refuseServerFlags(call), o.RequireWire("submit", wire.Traits.CanPush))
			if err != nil {
				return err
			}
			if slices.Contains(call.Args().Slice(), "-") {
				return cli.Usagef("a pipe cannot be queued; save it to a file first, or use 'cfdpsrv send -'")
			}
			client, err := queueClient(o)
			if err != nil {
				return err
			}
			about, err := client.About(call.Context)
			if err != nil {
				return err
			}
			if o.Wire != "" && !slices.Contains(o.WireNames(), about.Wire) {
				return cli.Usagef("the server speaks the %s wire; leave --wire out, or give it to serve", about.Wire)
			}
			traits, err := wire.Named(about.Wire)
			if err := cmp.Or(err, fitWire(&push, call, traits)); err != nil {
				return err
			}
			state, _ := o.StatePath() // without one, there is none to keep from being sent
			jobs, err := submit(call.Context, out, client, api.Upload{
				Paths: call.Args().Slice(), Name: push.Name, Options: queueOptions(push), ServedDir: about.Dir,
				Guard: secrets.New(secrets.Config{State: state, Private: o.KeyFiles()}),
			})
			if err != nil || !wait {
				return err
			}
			return awaitAll(call.Context, out, client, jobs, push)
		}),
	}
}

// serverFlags cannot be set for one job.
const serverFlags = `rate block-size ttl packet-delay ack-wait interface group port data-port no-offload retain
	key-file sign allow broadcast dscp`

// refuseServerFlags ignores variables, which may be set for serve's sake.
func refuseServerFlags(call *ucli.Context) error {
	for name := range strings.FieldsSeq(serverFlags) {
		if call.IsSet(name) && os.Getenv(cli.VariableName(name)) == "" {
			return cli.Usagef("--%s holds for the whole server; give it to serve", name)
		}
	}
	return nil
}

func queueOptions(p server.PushOptions) control.Options {
	return control.Options{
		Priority: p.Priority, Expect: p.Expect, Gather: p.Gather.Seconds(), Timeout: p.Timeout.Seconds(),
		Meta: p.Meta, To: p.To, Carousel: p.Carousel, OneWay: p.OneWay, Loss: p.Loss, Parity: p.Parity,
		Repeat: p.Repeat, Outage: p.Outage.Seconds(),
	}
}

func submit(ctx context.Context, out *cli.Output, client *api.Client, upload api.Upload) ([]control.Transfer, error) {
	upload.OnLeftOut = func(folder, list string) {
		out.Printf("left out of the folder %s: %s", display.Printable(folder), display.Printable(list))
	}
	upload.OnCopy = func(path string) {
		if upload.Options.Carousel {
			out.Printf("%s is copied, so replacing it will change nothing; for that, keep it under %s",
				display.Printable(path), display.Printable(upload.ServedDir))
		}
	}
	jobs, err := client.Upload(ctx, upload)
	if err != nil {
		return nil, err
	}
	for _, job := range jobs {
		cli.Notify(out, jobEvent{"queued", job})
		out.Resultf("job %d  queued  %s", job.ID, display.Printable(job.Name))
		showOdds(out, oddsEvent{
			Event: "odds", Name: job.Name, Parity: job.Parity, Odds: job.Odds,
			Loss: upload.Options.Loss, Outage: upload.Options.Outage,
		})
	}
	// None is cancelled: both may be meant, as for a listener that keeps each or writes them in turn.
	earlier, _ := client.EarlierJobs(ctx, jobs) // it is only for the warning
	for _, job := range earlier {
		out.Alertf("job %d still offers an earlier %s, which a listener that takes one push may get; "+
			"'cfdpsrv cancel %[1]d' ends it", job.ID, display.Printable(job.Name))
	}
	return jobs, nil
}

func awaitAll(
	ctx context.Context, out *cli.Output, client *api.Client, jobs []control.Transfer, push server.PushOptions,
) error {
	var failures []error
	for _, job := range jobs {
		err := await(ctx, out, client, job, push)
		if ctx.Err() != nil {
			out.Printf("the queue goes on; 'cfdpsrv cancel %d' ends this job", job.ID)
			if push.Carousel {
				return nil
			}
			return ctx.Err()
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", job.Name, err))
		}
	}
	return errors.Join(failures...)
}

// await prints of one job what send would.
func await(
	ctx context.Context, out *cli.Output, client *api.Client, job control.Transfer, push server.PushOptions,
) error {
	job, receipts, err := client.Wait(ctx, job, api.Observer{
		OnServerGone: func() { out.Printf(serverStopped) },
		OnReceipt: func(r control.Receipt) {
			if receipt := asServerReceipt(r); !knownAtTheEnd(receipt.Outcome) {
				servercli.ShowReceipt(out, receipt)
			}
		},
		OnProgress: func(before, now control.Transfer) {
			if now.Ticket != before.Ticket {
				out.Finish(fmt.Sprint(before.Ticket))
			}
			if total := now.Size * int64(max(push.Repeat, 1)); now.State == control.Sending && total > 0 {
				out.Progress(fmt.Sprint(now.Ticket), display.Printable(now.Name), min(now.Passed, total), total)
			}
		},
	})
	if err != nil {
		return err
	}
	if job.State != control.Done && (job.State != control.Cancelled || !push.Carousel) {
		err = errors.New(job.Error)
	}
	showResult(out, asResult(job, receipts), push, err)
	return err
}

func asResult(job control.Transfer, receipts []control.Receipt) server.Result {
	result := server.Result{Status: server.Status{
		Ticket: job.Ticket, Name: job.Name, Size: job.Size, Elapsed: time.Duration(job.Seconds * float64(time.Second)),
		Sent: job.Sent, SentRepair: job.SentRepair, Delivered: job.Delivered, Failed: job.Failed,
	}}
	for _, r := range receipts {
		result.Receipts = append(result.Receipts, asServerReceipt(r))
	}
	return result
}

func asServerReceipt(r control.Receipt) server.Receipt {
	return server.Receipt{
		Ticket: r.Ticket, Name: r.Name, Host: r.Host, Address: r.Address,
		Outcome: server.Outcome(r.Outcome), Detail: r.Detail, At: r.At,
	}
}
