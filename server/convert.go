package server

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/sender"
)

// This file turns the engine's types into those that programs and the HTTP API were promised, and back.
// PushOptions, Status and Totals have the same fields on both sides, so a conversion is enough for them.

func publicReceipt(r sender.Receipt) Receipt {
	return Receipt{
		Ticket: r.Ticket, Name: r.Name, Host: r.Host, Address: r.Address,
		Outcome: Outcome(r.Outcome), Detail: r.Detail, At: r.At,
	}
}

func publicResult(r sender.Result) Result {
	result := Result{Status: Status(r.Status)}
	for _, receipt := range r.Receipts {
		result.Receipts = append(result.Receipts, publicReceipt(receipt))
	}
	return result
}

func jobOptions(name string, o control.Options) sender.PushOptions {
	seconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
	return sender.PushOptions{
		Name: name, Expect: o.Expect, Gather: seconds(o.Gather), Timeout: seconds(o.Timeout), Priority: o.Priority,
		Meta: o.Meta, To: o.To, Carousel: o.Carousel,
		Loss: o.Loss, OneWay: o.OneWay, Parity: o.Parity, Repeat: o.Repeat, Outage: seconds(o.Outage),
	}
}

func apiProgress(s sender.Status) control.Progress {
	return control.Progress{
		Name: s.Name, Ticket: s.Ticket, Size: s.Size, Seconds: float64(s.Elapsed.Milliseconds()) / 1000,
		Passed: s.Passed, Sent: s.Sent, SentRepair: s.SentRepair,
		Receiving: s.Receiving, Delivered: s.Delivered, Failed: s.Failed,
	}
}

func apiLive(at time.Time, room sender.Room) control.Live {
	live := control.Live{
		At: at, Transfers: []control.LiveTransfer{}, Machines: []control.Machine{}, Unlisted: room.Unlisted,
	}
	for _, t := range room.Transfers {
		live.Transfers = append(live.Transfers, control.LiveTransfer{
			Progress: apiProgress(t.Status), Job: t.Job, Pushed: t.Pushed, Started: t.Started, Active: t.Active,
			Share: t.Share, Unicast: t.Unicast, Wanted: []int{},
		})
	}
	slices.SortFunc(room.Machines, func(a, b sender.Machine) int {
		return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Receiver, b.Receiver))
	})
	for _, m := range room.Machines {
		live.Machines = append(live.Machines, control.Machine{
			Receiver: fmt.Sprintf("%016x", uint64(m.Receiver)), Host: m.Host, Address: m.Address,
			State: control.MachineState(m.State), Reason: m.Reason, Listening: m.Listening,
			Name: m.Name, Ticket: m.Ticket, Share: m.Share, Loss: m.Loss, Heard: m.Heard,
		})
	}
	return live
}
