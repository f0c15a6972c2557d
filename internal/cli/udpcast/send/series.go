package send

import (
	"crypto/rand"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

// This file says whether a session is the next part of a series. Callers send a disk's partitions in turn on one port,
// and a machine that has missed one must not take the next in its place.

const (
	// seriesGap is the longest pause between two parts.
	seriesGap = 30 * time.Second
	// typedGap is that for a shell at which somebody types. Nobody starts the next command by hand so soon.
	typedGap = 500 * time.Millisecond
)

// lastRun is what a sender leaves for the next.
type lastRun struct {
	udpcast.Session
	Shell   int       `json:"shell"`          // the process of the shell that ran it, or 0
	Content string    `json:"content"`        // its source's fingerprint, or empty
	First   string    `json:"first"`          // that of the series' first part
	Ended   time.Time `json:"ended,omitzero"` // zero if it was killed
}

// next continues the series if the same shell has just sent something else. To send the same again, or to go back to
// the first part, is a repeat for other machines.
func (r lastRun) next(by udpcast.Caller, now time.Time, content string) lastRun {
	gap := seriesGap
	if by.Typed {
		gap = typedGap
	}
	soon := now.Sub(r.Ended).Abs() < gap || r.Ended.IsZero() && !by.Typed
	repeat := content != "" && (content == r.Content || content == r.First)
	run := lastRun{Session: udpcast.Session{Series: rand.Text(), Part: 1}, Shell: by.Shell, Content: content}
	if by.Is(r.Shell) && soon && !repeat {
		run.Session, run.First = udpcast.Session{Series: r.Series, Part: r.Part + 1}, r.First
	}
	return run
}

// end notes the content again, since a slow source had none at the start.
func (r lastRun) end(now time.Time, content string) lastRun {
	r.Content, r.Ended = content, now
	if r.Part == 1 {
		r.First = content
	}
	return r
}
