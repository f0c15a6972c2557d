package main

import (
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

func TestWatchPutsTroubleFirstAndKeepsTextText(t *testing.T) {
	sending := control.LiveTransfer{
		Progress: control.Progress{Name: "a\x1b[2J", Ticket: 1}, Started: true, Share: 0.999,
		Wanted: []int{0, 1, 50, 100},
	}
	before := control.Live{Transfers: []control.LiveTransfer{sending}}
	sending.Sent = 1_000_000
	live := control.Live{At: before.At.Add(time.Second), Transfers: []control.LiveTransfer{sending}}
	for range 1000 {
		live.Machines = append(live.Machines, control.Machine{State: control.MachineDone})
	}
	live.Machines = append(live.Machines, control.Machine{
		Host: "x\ny", State: control.MachineFailed, Reason: "disk\x1b full",
	})
	lines := liveLines(live, before)
	if strings.ContainsAny(strings.Join(lines, ""), "\x1b\n") {
		t.Errorf("a control character is in %q", lines[:8])
	}
	screen := screenful(lines, 24)
	for _, want := range []string{"99%", "8.00 Mbit/s", "[ .:#]", "1 failed, 1000 done", " full", "more lines"} {
		if !strings.Contains(screen, want) {
			t.Errorf("%q is not in %q", want, screen)
		}
	}
	if rows := strings.Count(screen, "\n"); rows != 23 {
		t.Errorf("it takes %d rows", rows)
	}
}
