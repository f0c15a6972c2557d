package main

import (
	"fmt"
	"math"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/server"
)

const progressEvery = 200 * time.Millisecond

type servingEvent struct {
	Event string `json:"event"`
	Dir   string `json:"dir"`
}

type receiptEvent struct {
	Event   string         `json:"event"`
	Name    string         `json:"name"`
	Ticket  uint32         `json:"ticket"`
	Host    string         `json:"host"`
	Address string         `json:"address"`
	Outcome server.Outcome `json:"outcome"`
	Detail  string         `json:"detail,omitempty"`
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
}

// showOdds says what --loss chose, if it was given.
func showOdds(out *cli.Output, name string, loss, parity, odds float64) {
	if loss == 0 {
		return
	}
	emit(out, oddsEvent{"odds", name, loss, parity, odds})
	// Rounded down, since the odds are never 100%.
	out.Printf("%s: %.1f%% parity; a receiver that loses %.4g%% of packets at random has a %.4f%% chance of the whole file",
		display.Printable(name), 100*parity, 100*loss, min(math.Floor(odds*1e6), 1e6-1)/1e4)
}

// emit does not stop a transfer for a script that has stopped reading.
func emit[Event any](out *cli.Output, event Event) {
	_ = cli.Emit(out, event)
}

func showReceipt(out *cli.Output, r server.Receipt) {
	address, _ := r.Address.MarshalText() // empty for a machine that was never heard
	emit(out, receiptEvent{"receipt", r.Name, r.Ticket, r.Host, string(address), r.Outcome, r.Detail})
	who, detail := string(address), ""
	if who == "" {
		who = display.Printable(r.Host)
	} else if r.Host != "" {
		who = fmt.Sprintf("%s (%s)", display.Printable(r.Host), who)
	}
	if r.Detail != "" {
		detail = ": " + display.Printable(r.Detail)
	}
	out.Resultf("%-9s  %s  %s%s", r.Outcome, display.Printable(r.Name), who, detail)
}

// knownAtTheEnd reports whether an outcome is the sender's own finding, for which no receipt has come and been shown.
func knownAtTheEnd(outcome server.Outcome) bool {
	return outcome == server.Silent || outcome == server.Cancelled || outcome == server.Absent
}

func showResult(out *cli.Output, r server.Result, options server.PushOptions, err error) {
	out.Finish(fmt.Sprint(r.Ticket))
	others := map[server.Outcome]int{}
	for _, receipt := range r.Receipts {
		others[receipt.Outcome]++
		if knownAtTheEnd(receipt.Outcome) {
			showReceipt(out, receipt)
		}
	}
	event := sentEvent{
		Event: "sent", Name: r.Name, Ticket: r.Ticket, Size: r.Size, Seconds: float64(r.Elapsed.Milliseconds()) / 1000,
		SentBytes: r.Sent, RepairBytes: r.SentRepair, Delivered: r.Delivered, Failed: r.Failed, Expected: options.Expect,
	}
	if err != nil {
		event.Error = err.Error()
	}
	emit(out, event)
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

// showProgress keeps a bar for each active transfer, over that many passes, until the returned function is called.
func showProgress(out *cli.Output, s *server.Server, passes int) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(progressEvery)
		defer ticker.Stop()
		// What a transfer had sent when its bar began: a pulled file goes round again for each latecomer.
		bars := map[uint32]int64{}
		for {
			select {
			case <-quit:
				return
			case <-ticker.C:
				bars = updateBars(out, s.Transfers(), bars, int64(passes))
			}
		}
	}()
	return func() {
		close(quit)
		<-done
	}
}

func updateBars(out *cli.Output, transfers []server.Status, bars map[uint32]int64, passes int64) map[uint32]int64 {
	active := map[uint32]int64{}
	for _, t := range transfers {
		total := t.Size * passes
		if !t.Active || total == 0 {
			continue
		}
		if total < 0 {
			active[t.Ticket] = 0
			out.Progress(fmt.Sprint(t.Ticket), display.Printable(t.Name), t.Passed, -1)
			continue
		}
		start, shown := bars[t.Ticket]
		if !shown {
			start = max(t.Passed-1, 0) / total * total
		}
		active[t.Ticket] = start
		out.Progress(fmt.Sprint(t.Ticket), display.Printable(t.Name), min(t.Passed-start, total), total)
	}
	for ticket := range bars {
		if _, still := active[ticket]; !still {
			out.Finish(fmt.Sprint(ticket))
		}
	}
	return active
}
