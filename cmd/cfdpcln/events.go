package main

import (
	"fmt"
	"math"
	"slices"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/wire"
)

type fileEvent struct {
	Event     client.EventKind  `json:"event"`
	Name      string            `json:"name"`
	Path      string            `json:"path,omitempty"`
	Size      int64             `json:"size"`
	Ticket    uint32            `json:"ticket"`
	Server    string            `json:"server"`
	Seconds   float64           `json:"seconds"`
	Loss      float64           `json:"loss"`
	HostDrops int               `json:"host_drops"`
	Folder    bool              `json:"folder,omitempty"`
	UpToDate  bool              `json:"up_to_date,omitempty"`
	LeftOut   int               `json:"left_out,omitempty"`
	Replaced  []string          `json:"replaced,omitempty"`
	Unicast   bool              `json:"unicast"`
	Kept      bool              `json:"kept"`
	Meta      map[string]string `json:"meta,omitempty"`
	Error     string            `json:"error,omitempty"`
}

// senderEvent is news of a one-way sender, and of no one file.
type senderEvent struct {
	Event   client.EventKind `json:"event"`
	Server  string           `json:"server"`
	Count   int              `json:"count,omitempty"`
	Seconds float64          `json:"seconds,omitempty"`
}

// showSender reports whether the event is of a sender, and prints it if so.
func showSender(out *cli.Output, e client.Event) bool {
	sender, unheard := e.Server.Addr(), display.Duration(e.Elapsed)
	switch e.Kind {
	case client.MissedUnlisted:
		out.Errorf("missed %d of the files from %v, whose list no longer reaches back to their names", e.Count, sender)
	case client.SenderSilent:
		out.Alertf("the sender at %v has been silent for %s; it has stopped, or the link is down", sender, unheard)
	case client.SenderBack:
		out.Alertf("the sender at %v is back, after %s", sender, unheard)
	default:
		return false
	}
	cli.Notify(out, senderEvent{e.Kind, e.Server.String(), e.Count, float64(e.Elapsed.Milliseconds()) / 1000})
	return true
}

// show prints an event, for scripts and for people. The command itself prints a failure, since it may end with it.
func (o *options) show(out *cli.Output, e client.Event) {
	key, name := fmt.Sprint(e.Ticket), display.Printable(e.Name)
	if e.Kind == client.Progress {
		out.Progress(key, name, e.Received, e.Size)
		return
	}
	if showSender(out, e) {
		return
	}
	emit(out, e)
	out.Finish(key)
	if e.Kind == client.Missed {
		return // it repeats a failure's details
	}
	for _, path := range e.Replaced {
		out.Alertf("replaced %s, which was changed on this machine or did not come by cfdp; "+
			"--on-exists rename keeps such files", display.Printable(path))
	}
	switch e.Kind {
	case client.Started:
		size := "a stream"
		if e.Size >= 0 {
			size = display.Size(e.Size)
		}
		out.Printf("receiving %s (%s) from %v", name, size, e.Server.Addr())
	case client.Skipped:
		out.Printf("%s", display.Printable(e.Err.Error()))
	case client.Done:
		if e.LeftOut == 1 {
			out.Printf("the sender left a hidden file, special file or outward link out of %s", name)
		} else if e.LeftOut > 1 {
			out.Printf("the sender left %d hidden files, special files or outward links out of %s", e.LeftOut, name)
		}
		if e.UpToDate {
			out.Printf("%s is up to date, %s", display.Printable(e.Path), o.checkedAs())
			return
		}
		rate := display.Rate(8 * float64(e.Size) / max(e.Elapsed.Seconds(), 1e-3))
		out.Printf("%s %s: %s in %s, %s%s", display.Printable(e.Path), o.checkedAs(),
			display.Size(e.Size), display.Duration(e.Elapsed), rate, losses(e.File))
	}
}

// checkedAs says how far a received file was checked.
func (o *options) checkedAs() string {
	switch {
	case !slices.ContainsFunc(o.Wires(), wire.Traits.HasHashes):
		return "received" // the classic wires have only each packet's checksum
	case o.trust != "":
		return "signed and verified"
	}
	return "verified"
}

// interrupted is the error of a command that was stopped with part of a file on the disk.
func interrupted(name string) error {
	return fmt.Errorf("interrupted; what has come of %s is kept, so the next try carries on from there", name)
}

func losses(f client.File) (text string) {
	if f.Loss >= 0.001 {
		text = fmt.Sprintf("; %.1f%% of packets were lost and made up for", 100*f.Loss)
	}
	if f.HostDrops > 0 {
		text += fmt.Sprintf("; %d were dropped in this machine, not the network", f.HostDrops)
	}
	return text
}

func emit(out *cli.Output, e client.Event) {
	if e.Kind == client.Ready {
		cli.Notify(out, struct {
			Event client.EventKind `json:"event"`
		}{e.Kind})
		return
	}
	event := fileEvent{
		Event: e.Kind, Name: e.Name, Path: e.Path, Size: e.Size, Ticket: e.Ticket, Server: e.Server.String(),
		Seconds: float64(e.Elapsed.Milliseconds()) / 1000, Loss: math.Round(e.Loss*1e4) / 1e4, HostDrops: e.HostDrops,
		Folder: e.Folder, UpToDate: e.UpToDate, LeftOut: e.LeftOut, Replaced: e.Replaced,
		Unicast: e.Unicast, Kept: e.Kept, Meta: e.Meta,
	}
	if e.Err != nil {
		event.Error = e.Err.Error()
	}
	cli.Notify(out, event)
}
