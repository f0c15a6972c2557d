package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/server"
)

func submitCommand(o *options) *ucli.Command {
	var p pushFlags
	var wait bool
	return &ucli.Command{
		Name: "submit", Usage: "queue files or folders to be pushed by a running serve", ArgsUsage: "PATH...",
		Flags: append(p.flags(), &ucli.BoolFlag{Name: "wait", Destination: &wait, Usage: "report who has the files, and exit as send would"}),
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Queue a file ahead of the others", Command: "cfdpsrv submit alert.txt --priority 9"},
			cli.Example{Purpose: "Send to a room, and see who has it", Command: "cfdpsrv submit disk.img --to-file room4.txt --wait"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			push, err := p.resolve(call, o, out)
			if err := cmp.Or(err, refuseServerFlags(call), o.RequireWire("submit", "native", "cftp")); err != nil {
				return err
			}
			client, err := o.client()
			if err != nil {
				return err
			}
			about, err := client.About(call.Context)
			if err != nil {
				return err
			}
			if o.Wire != "" && !slices.Contains(o.Wires(), about.Wire) {
				return cli.Usagef("the server speaks the %s wire; leave --wire out, or give it to serve", about.Wire)
			}
			if err := fitWire(&push, call, about.Wire); err != nil {
				return err
			}
			state, _ := o.statePath() // with none, there is none to keep back
			guard := secrets.New(secrets.Config{State: state, Private: o.keyFiles()})
			jobs, err := submit(call.Context, out, client, uploader{out, guard, about.Dir}, call.Args().Slice(), push)
			if err != nil || !wait {
				return err
			}
			return awaitAll(call.Context, out, client, jobs, push)
		}),
	}
}

// refuseServerFlags passes over variables, which may be there for serve's sake.
func refuseServerFlags(call *ucli.Context) error {
	for _, name := range strings.Fields("rate block-size ttl packet-delay ack-wait interface group port data-port no-offload retain key-file sign allow broadcast dscp") {
		if call.IsSet(name) && os.Getenv("CFDP_"+strings.ToUpper(strings.ReplaceAll(name, "-", "_"))) == "" {
			return cli.Usagef("--%s holds for the whole server; give it to serve", name)
		}
	}
	return nil
}

func submit(ctx context.Context, out *cli.Output, client *api.Client, u uploader, paths []string, p server.PushOptions) ([]control.Transfer, error) {
	submission := control.Submission{Options: control.Options{
		Priority: p.Priority, Expect: p.Expect, Gather: p.Gather.Seconds(), Timeout: p.Timeout.Seconds(), Meta: p.Meta, To: p.To,
		Carousel: p.Carousel, OneWay: p.OneWay, Loss: p.Loss, Parity: p.Parity, Repeat: p.Repeat,
	}}
	var uploads []io.Reader
	for _, path := range paths {
		file, content, err := u.open(path, p.Name)
		if err != nil {
			return nil, fmt.Errorf("cannot send %s: %w", path, err)
		}
		submission.Files = append(submission.Files, file)
		if content == nil {
			continue
		}
		defer content.Close()
		uploads = append(uploads, content)
		if p.Carousel {
			out.Printf("%s is copied, so replacing it will change nothing; for that, keep it under %s", display.Printable(path), display.Printable(u.servedDir))
		}
	}
	jobs, err := client.Submit(ctx, submission, uploads)
	for _, job := range jobs {
		emit(out, jobEvent{"queued", job})
		out.Resultf("job %d  queued  %s", job.ID, display.Printable(job.Name))
		showOdds(out, job.Name, p.Loss, job.Parity, job.Odds)
	}
	if len(jobs) > 0 {
		queue, _ := client.Transfers(ctx, 0) // it is only for the warning
		warnOfOlderJobs(out, jobs, queue)
	}
	return jobs, err
}

// warnOfOlderJobs cancels none: both may be meant, as for a listener that keeps each or writes them in turn.
func warnOfOlderJobs(out *cli.Output, jobs, queue []control.Transfer) {
	for _, older := range queue {
		sameName := func(job control.Transfer) bool {
			return job.Name == older.Name && maps.Equal(job.Options.Meta, older.Options.Meta)
		}
		if older.ID < jobs[0].ID && slices.ContainsFunc(jobs, sameName) {
			out.Alertf("job %d still offers an earlier %s, which a listener that takes one push may get; 'cfdpsrv cancel %[1]d' ends it",
				older.ID, display.Printable(older.Name))
		}
	}
}

func awaitAll(ctx context.Context, out *cli.Output, client *api.Client, jobs []control.Transfer, push server.PushOptions) error {
	var failures []error
	for _, job := range jobs {
		w := waiter{out: out, client: client, push: push, job: job, shown: map[control.Receipt]bool{}}
		err := w.await(ctx)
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

// waiter follows one job, and prints what send would.
type waiter struct {
	out    *cli.Output
	client *api.Client
	push   server.PushOptions
	job    control.Transfer
	shown  map[control.Receipt]bool
}

func (w *waiter) await(ctx context.Context) error {
	for away := false; ; {
		result, err := w.look(ctx)
		gone := errors.Is(err, control.ErrNoServer)
		switch {
		case gone && w.push.Timeout > 0 && time.Since(w.job.Submitted) > w.push.Timeout:
			return err
		case gone && !away:
			w.out.Printf("the server has stopped; waiting for it to come back")
		case gone:
		case err != nil:
			return err
		case !w.job.Ended.IsZero():
			if w.job.State != control.Done && (w.job.State != control.Cancelled || !w.push.Carousel) {
				err = errors.New(w.job.Error)
			}
			showResult(w.out, result, w.push, err)
			return err
		}
		away = gone
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(progressEvery):
		}
	}
}

// look prints any news. The result is whole once the job has ended.
func (w *waiter) look(ctx context.Context) (result server.Result, _ error) {
	job, err := w.client.Transfer(ctx, w.job.ID)
	if err != nil {
		return result, err
	}
	var receipts []control.Receipt
	if job.Delivered != w.job.Delivered || job.Failed != w.job.Failed || !job.Ended.IsZero() {
		receipts, err = w.client.Receipts(ctx, control.Filter{Job: job.ID})
		if err != nil {
			return result, err
		}
	}
	for _, r := range receipts {
		receipt := server.Receipt{Ticket: r.Ticket, Name: r.Name, Host: r.Host, Address: r.Address, Outcome: server.Outcome(r.Outcome), Detail: r.Detail, At: r.At}
		result.Receipts = append(result.Receipts, receipt)
		if !w.shown[r] && !knownAtTheEnd(receipt.Outcome) {
			w.shown[r] = true
			showReceipt(w.out, receipt)
		}
	}
	if job.Ticket != w.job.Ticket {
		w.out.Finish(fmt.Sprint(w.job.Ticket))
	}
	if total := job.Size * int64(max(w.push.Repeat, 1)); job.State == control.Sending && total > 0 {
		w.out.Progress(fmt.Sprint(job.Ticket), display.Printable(job.Name), min(job.Passed, total), total)
	}
	w.job = job
	result.Status = server.Status{
		Ticket: job.Ticket, Name: job.Name, Size: job.Size, Elapsed: time.Duration(job.Seconds * float64(time.Second)),
		Sent: job.Sent, SentRepair: job.SentRepair, Delivered: job.Delivered, Failed: job.Failed,
	}
	return result, nil
}
