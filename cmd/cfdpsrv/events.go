package main

import (
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/server"
)

type servingEvent struct {
	Event string `json:"event"`
	Dir   string `json:"dir"`
}

type sentEvent struct {
	Event       string  `json:"event"`
	Name        string  `json:"name"`
	Ticket      uint32  `json:"ticket"`
	Size        int64   `json:"size"`
	Seconds     float64 `json:"seconds"`
	SentBytes   int64   `json:"sent_bytes"`
	RepairBytes int64   `json:"repair_bytes"`
	Delivered   int     `json:"delivered"`
	Failed      int     `json:"failed"`
	Expected    int     `json:"expected,omitempty"`
	Error       string  `json:"error,omitempty"`
}

type oddsEvent struct {
	Event  string  `json:"event"`
	Name   string  `json:"name"`
	Loss   float64 `json:"loss"`
	Parity float64 `json:"parity"`
	Odds   float64 `json:"odds"`

	Outage  float64 `json:"outage_seconds,omitempty"`
	Bytes   int64   `json:"bytes,omitempty"`
	Seconds float64 `json:"seconds,omitempty"`
}

// oddsOf describes the plan of a push.
func oddsOf(name string, push *server.Push, options server.PushOptions) oddsEvent {
	e := oddsEvent{Event: "odds", Name: name, Loss: options.Loss, Outage: options.Outage.Seconds()}
	e.Parity, e.Odds = push.Parity()
	bytes, duration := push.Cost()
	passes := max(options.Repeat, 1)
	e.Bytes, e.Seconds = bytes*int64(passes), float64(duration.Milliseconds())/1000*float64(passes)
	return e
}

// showOdds says what --loss and --outage chose, if they were given.
func showOdds(out *cli.Output, e oddsEvent) {
	if e.Loss == 0 {
		return
	}
	cli.Notify(out, e)
	seconds := func(n float64) string { return display.Duration(time.Duration(n * float64(time.Second))) }
	var outage, cost string
	if e.Outage > 0 {
		outage = fmt.Sprintf(", and is cut off once for %s,", seconds(e.Outage))
	}
	if e.Outage > 0 && e.Seconds > 0 {
		cost = fmt.Sprintf(", so %s in %s", display.Size(e.Bytes), seconds(e.Seconds))
	}
	// Rounded down, since the odds are never 100%.
	out.Printf("%s: %.1f%% parity%s; "+
		"a receiver that loses %.4g%% of packets at random%s has a %.4f%% chance of the whole file",
		display.Printable(e.Name), 100*e.Parity, cost, 100*e.Loss, outage, min(math.Floor(e.Odds*1e6), 1e6-1)/1e4)
}

// knownAtTheEnd reports whether the sender decides an outcome itself, when the push ends. No receipt comes for it.
func knownAtTheEnd(outcome server.Outcome) bool {
	return outcome == server.Silent || outcome == server.Cancelled || outcome == server.Absent
}

func showResult(out *cli.Output, r server.Result, options server.PushOptions, err error) {
	out.Finish(fmt.Sprint(r.Ticket))
	others := map[server.Outcome]int{}
	for _, receipt := range r.Receipts {
		others[receipt.Outcome]++
		if knownAtTheEnd(receipt.Outcome) {
			servercli.ShowReceipt(out, receipt)
		}
	}
	event := sentEvent{
		Event: "sent", Name: r.Name, Ticket: r.Ticket, Size: r.Size, Seconds: float64(r.Elapsed.Milliseconds()) / 1000,
		SentBytes: r.Sent, RepairBytes: r.SentRepair, Delivered: r.Delivered, Failed: r.Failed,
		Expected: options.Expect,
	}
	if err != nil {
		event.Error = err.Error()
	}
	cli.Notify(out, event)
	who := fmt.Sprintf("%d of %d confirmed", r.Delivered, max(options.Expect, len(r.Receipts)))
	for _, outcome := range []server.Outcome{server.Skipped, server.Refused} {
		if n := others[outcome]; n > 0 {
			who += fmt.Sprintf(", %d %s", n, outcome)
		}
	}
	if options.OneWay {
		who = "one-way, so unconfirmed"
	}
	out.Printf("%s (%s): %s; sent %s in %s", display.Printable(r.Name), display.Size(max(r.Size, 0)), who,
		display.Size(r.Sent), display.Duration(r.Elapsed))
}
