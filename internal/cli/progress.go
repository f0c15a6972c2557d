package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	redrawInterval    = 100 * time.Millisecond
	plainLineInterval = 2 * time.Second
	maxBars           = 10
	maxPlainBars      = 3 // or hundreds of interleaved files would flood a log
)

// Progress reports that done bytes of total are through; a negative total is unknown. It is cheap
// enough to call often. A terminal gets a bar for each key, anything else a line every two seconds
// for the oldest few.
func (o *Output) Progress(key, label string, done, total int64) {
	if o.config.Quiet {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return
	}
	now := o.config.Now()
	index := slices.IndexFunc(o.meters, func(m *meter) bool { return m.key == key })
	if index < 0 {
		index = len(o.meters)
		o.meters = append(o.meters, newMeter(key, done, now))
	}
	m := o.meters[index]
	m.update(label, done, total, now)
	switch {
	case o.screenSize != nil:
		if now.Sub(o.drawnAt) >= redrawInterval {
			o.redraw()
		}
	case index < maxPlainBars && now.Sub(m.printedAt) >= plainLineInterval:
		m.printedAt = now
		fmt.Fprintln(o.config.Stderr, m.plainLine())
	}
}

// Finish removes a key's bar. It prints nothing in its place.
func (o *Output) Finish(key string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.meters = slices.DeleteFunc(o.meters, func(m *meter) bool { return m.key == key })
	if o.drawnRows > 0 {
		o.redraw()
	}
}

// erasure moves the cursor up to the first bar and clears from there down.
func (o *Output) erasure() string {
	if o.drawnRows == 0 {
		return ""
	}
	return fmt.Sprintf("\r\x1b[%dA\x1b[J", o.drawnRows)
}

// redraw replaces the bars in one write, so that the terminal does not flicker.
func (o *Output) redraw() {
	if o.screenSize == nil || o.drawnRows == 0 && len(o.meters) == 0 {
		return
	}
	columns, rows := o.screenSize()
	columns-- // some terminals wrap as soon as the last column is written
	// Bars that scrolled off the top could not be erased.
	shown := o.meters[:min(len(o.meters), maxBars, max(1, rows-2))]
	var frame strings.Builder
	frame.WriteString(o.erasure())
	for _, m := range shown {
		frame.WriteString(m.bar(columns) + "\n")
	}
	o.drawnRows, o.drawnAt = len(shown), o.config.Now()
	if hidden := len(o.meters) - len(shown); hidden > 0 {
		frame.WriteString(fit(fmt.Sprintf("and %d more", hidden), columns) + "\n")
		o.drawnRows++
	}
	fmt.Fprint(o.config.Stderr, frame.String())
}
