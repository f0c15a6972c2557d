package command

import (
	"cmp"
	"fmt"
	"path/filepath"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
)

// fileEvent is "done" for a file that is in place here, and "sent" for one that went to another entity.
type fileEvent struct {
	Event     string   `json:"event"`
	ID        ccsds.ID `json:"id"`
	Name      string   `json:"name"`
	Path      string   `json:"path,omitempty"`
	Size      int64    `json:"size"`
	Confirmed bool     `json:"confirmed"` // the receiver has it, with a matching checksum
}

func newFileEvent(event string, t ccsds.Transaction) fileEvent {
	name := t.Destination
	if name == "" && t.Path != "" {
		name = filepath.Base(t.Path)
	}
	return fileEvent{event, t.ID, name, t.Path, t.Size, t.Delivered}
}

func hasEnded(t ccsds.Transaction) bool {
	return t.State == ccsds.Done || t.State == ccsds.Failed || t.State == ccsds.Cancelled
}

func isMoving(t ccsds.Transaction) bool {
	return t.Kind == ccsds.File && t.State == ccsds.Active && !t.Frozen && t.Progress != t.Size
}

func hasArrived(t ccsds.Transaction) bool {
	return t.Kind == ccsds.File && !t.Outgoing && t.Delivered
}

// subject is what a transaction carries, unescaped.
func subject(t ccsds.Transaction) string {
	if t.Kind == ccsds.File {
		return cmp.Or(t.Destination, t.Source, "a file")
	}
	return "a " + cmp.Or(string(t.Kind), "transaction")
}

func direction(t ccsds.Transaction) string {
	if t.Outgoing {
		return "to " + t.PeerName
	}
	return "from " + t.PeerName
}

// headline names a transaction for a terminal: "5:17 plan.bin to 11".
func headline(t ccsds.Transaction) string {
	return display.Printable(fmt.Sprintf("%v %s %s", t.ID, subject(t), direction(t)))
}

// describeState says a transaction's state, and why it is so.
func describeState(t ccsds.Transaction) string {
	text := string(t.State)
	switch {
	case t.State == ccsds.Done && t.Delivered:
		text = "delivered"
	case t.State == ccsds.Done && t.Outgoing && t.Condition == ccsds.NoError:
		text = "sent, not confirmed"
	case t.Frozen && t.State == ccsds.Active:
		text = "frozen"
	case t.Frozen && !hasEnded(t):
		text += " and frozen"
	}
	if t.Condition != ccsds.NoError && t.Condition < ccsds.SuspendRequestReceived {
		text += fmt.Sprintf(" (%v)", t.Condition)
	}
	if t.Reason != "" {
		text += ": " + t.Reason
	}
	return display.Printable(text)
}

func showIndication(out *cli.Output, i ccsds.Indication) {
	cli.Notify(out, i)
	showMessages(out, i)
	switch t := i.Transaction; i.Type {
	case ccsds.TransactionFinished:
		showFinished(out, t)
	case ccsds.FaultDeclared:
		out.Printf("%s: fault %v: %s", headline(t), i.Fault, display.Printable(i.Detail))
	case ccsds.TransactionAbandoned:
		out.Printf("%s: abandoned (%v): %s", headline(t), i.Fault, display.Printable(i.Detail))
	case ccsds.TransactionSuspended, ccsds.TransactionResumed:
		out.Printf("%s: %s", headline(t), i.Type)
	case ccsds.FileSegmentReceived:
		if !out.JSON() {
			out.Printf("%s: %d bytes at %d", headline(t), i.Segment.Length, i.Segment.Offset)
		}
	}
}

func showMessages(out *cli.Output, i ccsds.Indication) {
	for _, message := range i.Messages {
		out.Printf("%v message from %s: %s", i.Transaction.ID, i.Transaction.PeerName,
			display.Printable(string(message)))
	}
}

func showFinished(out *cli.Output, t ccsds.Transaction) {
	switch {
	case hasArrived(t):
		cli.Notify(out, newFileEvent("done", t))
		out.Printf("%s: received %s as %s", headline(t), display.Size(t.Size), display.Printable(t.Path))
	case t.Kind == ccsds.File || t.State != ccsds.Done:
		out.Printf("%s: %s", headline(t), describeState(t))
	}
	showFilestore(out, t)
}

func showFilestore(out *cli.Output, t ccsds.Transaction) {
	for _, r := range t.Filestore {
		request, outcome := fmt.Sprintf("%v %q", r.Action, r.First), "done"
		if r.Second != "" {
			request += fmt.Sprintf(" %q", r.Second)
		}
		if r.Status != 0 {
			outcome = fmt.Sprintf("not done (status %d) %s", r.Status, display.Printable(r.Message))
		}
		out.Printf("%v %s: %s", t.ID, request, outcome)
	}
}

func showTransactions(out *cli.Output, all []ccsds.Transaction) {
	var rows [][]string
	for _, t := range all {
		progress := display.Size(t.Progress)
		if t.Kind != ccsds.File {
			progress = "-"
		} else if t.Size > t.Progress {
			progress += " of " + display.Size(t.Size)
		}
		cli.Notify(out, ccsds.Indication{Type: ccsds.TransactionReport, Transaction: t})
		rows = append(rows, []string{
			t.ID.String(), direction(t), fmt.Sprint(t.Class), subject(t), progress, describeState(t),
		})
	}
	out.Table("ID PEER CLASS NAME PROGRESS STATE", rows, "there are no transactions")
}
