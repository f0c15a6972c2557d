package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
)

const (
	// cancelWait is how long an entity has to take a cancellation.
	cancelWait = 3 * time.Second
	// signalLag is how long after the end of a pipe the Ctrl-C that ended its writer may take to show here.
	signalLag = 50 * time.Millisecond
)

// transactionEvent says what was done to a transaction.
type transactionEvent struct {
	Event string   `json:"event"`
	ID    ccsds.ID `json:"id"`
}

// runTransfer runs a put or a get to its end.
func (e *foundEntity) runTransfer(
	call *ucli.Context, out *cli.Output, command remote.Command, request entityRequest,
) error {
	entity, err := e.openSession(call, out, request)
	if err != nil {
		return err
	}
	command.Options.Route = entity.route
	f := follower{out: out, driver: entity.driver, command: command}
	return cmp.Or(quotingPeer(f.run(call.Context)), entity.release())
}

// follower shows a transfer, and cancels it if the command is interrupted or times out.
type follower struct {
	out     *cli.Output
	driver  remote.Driver
	command remote.Command
	started bool
	waiting string // why nothing moves, as last said
}

func (f *follower) run(ctx context.Context) error {
	// The connection outlives ctx, since cancelling takes an ID that may not have come yet.
	connection, disconnect := context.WithCancel(context.WithoutCancel(ctx))
	defer disconnect()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(cancelWait, disconnect) })()
	ids, cancelled := make(chan ccsds.ID, 1), make(chan bool, 1)
	go func() {
		cancelled <- f.cancelWhenEnded(ctx, connection, ids, disconnect)
	}()
	var stream io.Reader
	if f.command.Verb == remote.PutStream {
		stream = wholeInput{ctx, connection}
	}
	reply, err := f.driver.Do(connection, f.command, stream, func(status remote.Reply) {
		if !f.started {
			ids <- status.Job
		}
		f.show(status)
	})
	f.out.Finish(reply.Job.String())
	if err == nil || ctx.Err() == nil {
		return f.conclude(reply, err)
	}
	close(ids)
	if <-cancelled {
		return fmt.Errorf("%w; transaction %v is cancelled", context.Cause(ctx), reply.Job)
	}
	return fmt.Errorf("%w; 'cfdpsrv ccsds report' shows what became of the transaction", context.Cause(ctx))
}

// cancelWhenEnded cancels the transaction once ctx ends, and reports whether it did.
func (f *follower) cancelWhenEnded(ctx, connection context.Context, ids <-chan ccsds.ID, disconnect func()) bool {
	select {
	case <-ctx.Done():
	case <-connection.Done():
		return false
	}
	id, known := <-ids
	if !known {
		return false
	}
	if _, err := f.driver.Do(connection, remote.Command{Verb: remote.Cancel, ID: id}, nil, nil); err != nil {
		return false // it has ended, and its outcome is on the way
	}
	disconnect()
	return true
}

// wholeInput reads standard input. It withholds the EOF of an interrupted pipeline, which would pass for the end of
// the file.
type wholeInput struct{ command, connection context.Context }

func (w wholeInput) Read(into []byte) (int, error) {
	n, err := os.Stdin.Read(into)
	if err == io.EOF {
		time.Sleep(signalLag)
		if w.command.Err() != nil {
			<-w.connection.Done()
			return n, context.Cause(w.command)
		}
	}
	return n, err
}

func (f *follower) show(status remote.Reply) {
	t, key := status.Transaction, status.Job.String()
	if !f.started {
		f.started = true
		cli.Notify(f.out, transactionEvent{"started", status.Job})
		switch {
		case f.command.NoWait:
			f.out.Resultf("%v", status.Job)
		case f.command.Verb == remote.Get:
			f.out.Printf("transaction %v: asking %s for %s", status.Job, t.PeerName, f.command.Name)
		default:
			f.out.Printf("transaction %v: sending %s %s", status.Job, subject(t), direction(t))
		}
		return
	}
	if isMoving(t) {
		f.waiting = ""
		f.out.Progress(key, t.Destination, t.Progress, t.Size)
		return
	}
	f.out.Finish(key)
	why := describeState(t)
	if t.State == ccsds.Active && !t.Frozen {
		why = "waiting for the end to be confirmed"
		if t.Kind != ccsds.File {
			return
		}
	}
	if why != f.waiting && !hasEnded(t) {
		f.waiting = why
		f.out.Printf("%s: %s", headline(t), why)
	}
}

func (f *follower) conclude(reply remote.Reply, err error) error {
	t := reply.Transaction
	switch {
	case !f.started || f.command.NoWait:
		return err
	case errors.Is(err, ccsds.ErrClosed) && f.command.Verb == remote.PutStream:
		return fmt.Errorf("%w, and standard input does not outlive that; send it again", err)
	case errors.Is(err, ccsds.ErrClosed):
		return fmt.Errorf("%w; transaction %v goes on at its next start", err, t.ID)
	}
	if hasEnded(t) {
		cli.Notify(f.out, ccsds.Indication{Type: ccsds.TransactionFinished, Transaction: t})
		showFilestore(f.out, t)
	}
	switch {
	case err != nil:
		return err
	case f.command.Verb != remote.Get:
		cli.Notify(f.out, newFileEvent("sent", t))
		f.out.Resultf("%s: %s", headline(t), describeState(t))
	case t.Kind != ccsds.File: // it went to the beneficiary
		cli.Notify(f.out, fileEvent{
			Event: "sent", ID: t.ID, Name: string(f.command.Name), Size: -1, Confirmed: t.Delivered,
		})
		f.out.Resultf("%v %s from %s to %s: %s", t.ID, f.command.Name, t.PeerName, f.command.Beneficiary,
			describeState(t))
	case !t.Delivered:
		return fmt.Errorf("%s is kept, but not verified: %s", t.Path, describeState(t))
	default:
		cli.Notify(f.out, newFileEvent("done", t))
		f.out.Resultf("%s", display.Printable(t.Path))
	}
	return nil
}
