// Package remote lets the commands drive a CCSDS entity, whether in their own process or behind a Unix socket.
// What passes over the socket is private to one release of cfdpsrv.
package remote

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
)

const (
	statusEvery = 200 * time.Millisecond
	// maxEnded is how many ended transactions the Transactions verb returns.
	maxEnded = 20
)

// Verb is what a command does.
type Verb string

// The verbs. The first four are jobs, which report their status until they end.
const (
	Put          Verb = "put"
	PutStream    Verb = "put-stream"
	PutMessages  Verb = "put-messages"
	Get          Verb = "get"
	List         Verb = "ls"
	Suspend      Verb = "suspend"
	Resume       Verb = "resume"
	Cancel       Verb = "cancel"
	Report       Verb = "report"
	Transactions Verb = "transactions"
	Prompt       Verb = "prompt"
	Opportunity  Verb = "opportunity"
)

// Command is one instruction to an entity. Each verb reads the fields that it needs.
type Command struct {
	Verb        Verb
	Name        []byte // of the file or the directory; JSON would change a string that is not UTF-8
	Options     ccsds.PutOptions
	Beneficiary string
	NoWait      bool

	ID         ccsds.ID
	Remote     bool // ask the peer to suspend, resume or report
	KeepAlive  bool // prompt for that, and not for a NAK
	Send, Hear bool // the opportunity
}

// Reply is the outcome of a command, or a job's status on the way to it.
type Reply struct {
	Job          ccsds.ID // what cancels the job
	Transaction  ccsds.Transaction
	Transactions []ccsds.Transaction
	Entries      []ccsds.Entry
	Remote       ccsds.RemoteStatus
}

// Driver runs commands. Stream is for PutStream, and progress for jobs, which go on if the context ends.
// The reply holds the last status also where there is an error.
type Driver interface {
	Do(ctx context.Context, c Command, stream io.Reader, progress func(Reply)) (Reply, error)
}

// Direct is the Driver of an entity in this process.
type Direct struct{ Entity *ccsds.Entity }

// Do runs a command.
func (d Direct) Do(ctx context.Context, c Command, stream io.Reader, progress func(Reply)) (reply Reply, err error) {
	e, route := d.Entity, c.Options.Route
	var job *ccsds.Job
	switch c.Verb {
	case Put:
		job, err = e.Put(string(c.Name), c.Options)
	case PutStream:
		job, err = e.PutStream(stream, c.Options)
	case PutMessages:
		job, err = e.PutMessages(c.Options)
	case Get:
		job, err = e.Get(string(c.Name), ccsds.GetOptions{Options: c.Options.Options, Beneficiary: c.Beneficiary})
	case List:
		reply.Entries, err = e.List(ctx, string(c.Name), route)
	case Transactions:
		reply.Transactions = e.Transactions(maxEnded)
	case Opportunity:
		err = e.SetOpportunity(route.Peer, c.Send, c.Hear)
	default:
		if c.Remote {
			reply.Remote, err = d.askPeer(ctx, c)
		} else {
			reply.Transaction, err = d.controlLocal(c)
		}
	}
	if job == nil {
		return reply, err
	}
	reply = Reply{Job: job.ID(), Transaction: job.Status()}
	progress(reply)
	if c.NoWait {
		return reply, nil
	}
	return follow(ctx, job, progress)
}

// follow reports a job's status at intervals, until the job or the context ends.
func follow(ctx context.Context, job *ccsds.Job, progress func(Reply)) (Reply, error) {
	for {
		tick, cancel := context.WithTimeout(ctx, statusEvery)
		status, err := job.Wait(tick)
		open := err != nil && err == context.Cause(tick) //nolint:errorlint // a job's own error may wrap anything
		cancel()
		reply := Reply{Job: job.ID(), Transaction: status}
		if !open || ctx.Err() != nil {
			return reply, err
		}
		progress(reply)
	}
}

// controlLocal gives a status only for a report, since asking for one is an indication.
func (d Direct) controlLocal(c Command) (none ccsds.Transaction, _ error) {
	switch e := d.Entity; {
	case c.Verb == Report:
		return e.Report(c.ID)
	case c.Verb == Suspend:
		return none, e.Suspend(c.ID)
	case c.Verb == Resume:
		return none, e.Resume(c.ID)
	case c.Verb == Cancel:
		return none, e.Cancel(c.ID)
	case c.Verb == Prompt && c.KeepAlive:
		return none, e.PromptKeepAlive(c.ID)
	case c.Verb == Prompt:
		return none, e.PromptNAK(c.ID)
	}
	return none, unknownVerb(c.Verb)
}

func (d Direct) askPeer(ctx context.Context, c Command) (ccsds.RemoteStatus, error) {
	switch c.Verb {
	case Report:
		return d.Entity.ReportRemote(ctx, c.ID, c.Options.Route)
	case Suspend:
		return d.Entity.SuspendRemote(ctx, c.ID, c.Options.Route)
	case Resume:
		return d.Entity.ResumeRemote(ctx, c.ID, c.Options.Route)
	}
	return ccsds.RemoteStatus{}, unknownVerb(c.Verb)
}

func unknownVerb(verb Verb) error {
	return fmt.Errorf("the running entity does not know the command %q; restart it with this release", verb)
}
