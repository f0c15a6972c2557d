package servercli

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/server"
)

// ProgressEvery is how often progress is looked at.
const ProgressEvery = 200 * time.Millisecond

type receiptEvent struct {
	Event   string         `json:"event"`
	Name    string         `json:"name"`
	Ticket  uint32         `json:"ticket"`
	Host    string         `json:"host"`
	Address string         `json:"address"`
	Outcome server.Outcome `json:"outcome"`
	Detail  string         `json:"detail,omitempty"`
}

// ShowReceipt prints how a transfer ended at one machine.
func ShowReceipt(out *cli.Output, r server.Receipt) {
	address, _ := r.Address.MarshalText() // empty for a machine that was never heard
	cli.Notify(out, receiptEvent{"receipt", r.Name, r.Ticket, r.Host, string(address), r.Outcome, r.Detail})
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

// ShowProgress keeps a bar for each active transfer, over that many passes, until the returned function is called.
func ShowProgress(out *cli.Output, s *server.Server, passes int) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(ProgressEvery)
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
