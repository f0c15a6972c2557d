package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
)

const (
	watchEvery  = time.Second
	wantedWidth = 50
	// transfersShown leaves room for the machines under a long queue.
	transfersShown = 5
	serverStopped  = "the server has stopped; waiting for it to come back"
)

// worstFirst puts first what somebody should look at, since a terminal may not hold all machines.
var worstFirst = []control.MachineState{
	control.MachineFailed, control.MachineSilent, control.MachineLagging, control.MachineUnicast,
	control.MachineReceiving, control.MachineDone, control.MachineCancelled, control.MachineIdle,
}

type liveEvent struct {
	Event string `json:"event"`
	control.Live
}

// watch shows what the server is doing until the context ends.
func watch(ctx context.Context, out *cli.Output, client *api.Client) error {
	var before control.Live
	var shown []string
	for first := true; ; first = false {
		lines := []string{serverStopped}
		switch live, err := client.Live(ctx); {
		case ctx.Err() != nil:
			return nil
		case err != nil && (first || !errors.Is(err, control.ErrNoServer)):
			return err
		case err != nil:
		case live.At.Equal(before.At):
			lines = shown
		default:
			if err := cli.Emit(out, liveEvent{"live", live}); err != nil {
				return err
			}
			lines, before = liveLines(live, before), live
		}
		_, rows, err := term.GetSize(int(os.Stdout.Fd()))
		switch changed := !slices.Equal(lines, shown); {
		case out.JSON():
			if changed && lines[0] == serverStopped {
				out.Printf(serverStopped)
			}
		case err == nil && rows > 2 && os.Getenv("TERM") != "dumb":
			fmt.Print(screenful(lines, rows))
		case changed:
			out.Resultf("%s\n%s\n", time.Now().Format(time.DateTime), strings.Join(lines, "\n"))
		}
		shown = lines
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(watchEvery):
		}
	}
}

// screenful overwrites the screen, with wrapping off so that a line takes one row.
func screenful(lines []string, rows int) string {
	if fit := rows - 2; len(lines) > fit+1 {
		lines = append(lines[:fit:fit], fmt.Sprintf("and %d more lines", len(lines)-fit))
	}
	return "\x1b[H\x1b[?7l\x1b[2K" + strings.Join(lines, "\n\x1b[2K") + "\n\x1b[J\x1b[?7h"
}

func liveLines(live, before control.Live) (lines []string) {
	transfers := slices.Clone(live.Transfers)
	rank := map[bool]int{false: 1}
	slices.SortStableFunc(transfers, func(a, b control.LiveTransfer) int { return rank[a.Active] - rank[b.Active] })
	for _, t := range transfers[:min(len(transfers), transfersShown)] {
		rate := 0.0
		i := slices.IndexFunc(before.Transfers, func(b control.LiveTransfer) bool { return b.Ticket == t.Ticket })
		if i >= 0 {
			rate = 8 * float64(max(t.Sent-before.Transfers[i].Sent, 0)) / live.At.Sub(before.At).Seconds()
		}
		lines = append(lines, transferLines(t, rate)...)
	}
	if more := len(transfers) - transfersShown; more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more transfers; 'cfdpsrv status' lists them", more))
	}
	if len(lines) == 0 {
		lines = []string{"nothing is being sent"}
	}
	return append(append(lines, ""), machineLines(live)...)
}

func transferLines(t control.LiveTransfer, rate float64) []string {
	kind, size := "pull", "a stream"
	if t.Job != 0 {
		kind = fmt.Sprint("job ", t.Job)
	} else if t.Pushed {
		kind = "push"
	}
	if t.Size >= 0 {
		size = display.Size(t.Size)
	}
	title := fmt.Sprintf("%s  %s (%s)", kind, display.Printable(t.Name), size)
	if !t.Started {
		return []string{title + "  waits its turn"}
	}
	lines := []string{
		fmt.Sprintf("%s  %s  %s", title, percent(t.Share), display.Rate(rate)),
		fmt.Sprintf("  sent %s, %s of it repair; unicast would have cost %s",
			display.Size(t.Sent), percent(float64(t.SentRepair)/float64(max(t.Sent, 1))), display.Size(t.Unicast)),
	}
	if len(t.Wanted) > 0 {
		lines = append(lines, "  wanted ["+wantedMap(t.Wanted)+"]")
	}
	return lines
}

// percent rounds down, so that 100% means all.
func percent(share float64) string { return fmt.Sprintf("%d%%", int(100*share)) }

// wantedMap shows the fullest cell of each column, so that one missing block is not lost.
func wantedMap(cells []int) string {
	const shades = " .:+#"
	columns := make([]byte, min(len(cells), wantedWidth))
	for i := range columns {
		most := slices.Max(cells[i*len(cells)/len(columns) : (i+1)*len(cells)/len(columns)])
		columns[i] = shades[(min(max(most, 0), 100)+24)/25]
	}
	return string(columns)
}

func machineLines(live control.Live) []string {
	var counts []string
	var rows [][]string
	for _, state := range worstFirst {
		earlier := len(rows)
		for _, m := range live.Machines {
			if m.State != state {
				continue
			}
			has, loss := "-", "-"
			if m.Name != "" {
				has, loss = percent(m.Share), fmt.Sprintf("%.1f%%", 100*m.Loss)
			}
			rows = append(rows, []string{
				cmp.Or(m.Host, "-"), m.Address.String(), string(state), has, loss, cmp.Or(m.Name, "-"), m.Reason,
			})
		}
		if n := len(rows) - earlier; n > 0 {
			counts = append(counts, fmt.Sprint(n, " ", state))
		}
	}
	if live.Unlisted > 0 {
		counts = append(counts, fmt.Sprint(live.Unlisted, " not listed"))
	}
	if len(rows) == 0 {
		return []string{"no machine has been heard"}
	}
	table := cli.TableLines("HOST ADDRESS STATE HAS LOSS FILE REASON", rows)
	return append([]string{"machines: " + strings.Join(counts, ", ")}, table...)
}
