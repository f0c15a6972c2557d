package api

import (
	"context"
	"errors"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

// pollEvery is how often Wait asks about its job.
const pollEvery = 200 * time.Millisecond

// Observer is told what happens to a job while [Client.Wait] waits.
type Observer struct {
	OnReceipt    func(control.Receipt) // once for each
	OnProgress   func(before, now control.Transfer)
	OnServerGone func() // once each time that it stops answering
}

// Wait returns a job when it has ended, with all its receipts. It waits out a restart of the server, for as long as
// the job's own timeout allows. An error says nothing of how the job ended.
func (c *Client) Wait(
	ctx context.Context, job control.Transfer, observer Observer,
) (control.Transfer, []control.Receipt, error) {
	w := waiter{client: c, observer: observer, job: job, seen: map[control.Receipt]bool{}}
	for wasGone := false; ; {
		receipts, err := w.poll(ctx)
		gone := errors.Is(err, control.ErrNoServer)
		timedOut := job.Options.Timeout > 0 && time.Since(job.Submitted).Seconds() > job.Options.Timeout
		switch {
		case err != nil && (!gone || timedOut):
			return w.job, nil, err
		case gone && !wasGone:
			observer.OnServerGone()
		case !w.job.Ended.IsZero():
			return w.job, receipts, nil
		}
		wasGone = gone
		select {
		case <-ctx.Done():
			return w.job, nil, ctx.Err()
		case <-time.After(pollEvery):
		}
	}
}

// waiter remembers what its observer has been told.
type waiter struct {
	client   *Client
	observer Observer
	job      control.Transfer
	seen     map[control.Receipt]bool
}

// poll reports any news. It fetches the receipts only if their number has changed, or the job has ended.
func (w *waiter) poll(ctx context.Context) (receipts []control.Receipt, _ error) {
	job, err := w.client.Transfer(ctx, w.job.ID)
	if err != nil {
		return nil, err
	}
	if job.Delivered != w.job.Delivered || job.Failed != w.job.Failed || !job.Ended.IsZero() {
		receipts, err = w.client.Receipts(ctx, control.Filter{Job: job.ID})
		if err != nil {
			return nil, err
		}
	}
	for _, receipt := range receipts {
		if !w.seen[receipt] {
			w.seen[receipt] = true
			w.observer.OnReceipt(receipt)
		}
	}
	w.observer.OnProgress(w.job, job)
	w.job = job
	return receipts, nil
}
