package main

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/coherentcast/cfdp/client"
)

const (
	barColumns  = 30
	redrawEvery = 100 * time.Millisecond
	lineEvery   = time.Second
)

// board shows the pupils' progress: a bar each on a terminal, and a line a second elsewhere.
type board struct {
	terminal bool

	mu      sync.Mutex
	latest  [pupils]client.Event
	drawnAt time.Time
}

func newBoard() *board {
	return &board{terminal: term.IsTerminal(int(os.Stdout.Fd()))}
}

func (b *board) note(pupil int, e client.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.latest[pupil] = e
	if age := time.Since(b.drawnAt); age >= lineEvery || b.terminal && age >= redrawEvery {
		b.draw()
	}
}

// draw needs the lock while pupils are at work.
func (b *board) draw() {
	if b.terminal {
		fmt.Print(b.bars())
	} else {
		fmt.Println(b.line())
	}
	b.drawnAt = time.Now()
}

func (b *board) bars() string {
	var frame strings.Builder
	if !b.drawnAt.IsZero() {
		fmt.Fprintf(&frame, "\r\x1b[%dA\x1b[J", pupils)
	}
	for pupil, e := range b.latest {
		fmt.Fprintf(&frame, "%s [%-*s] %3d%%  lost %.1f%%", pupilName(pupil),
			barColumns, strings.Repeat("=", percent(e)*barColumns/100), percent(e), 100*e.Loss)
		if e.Kind == client.Done {
			frame.WriteString("  verified")
		}
		frame.WriteString("\n")
	}
	return frame.String()
}

func (b *board) line() string {
	line := "received:"
	for _, e := range b.latest {
		line += fmt.Sprintf(" %3d%%", percent(e))
	}
	return line
}

func percent(e client.Event) int { return int(100 * e.Received / fileSize) }
