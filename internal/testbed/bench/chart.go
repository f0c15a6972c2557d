package main

import (
	"fmt"
	"slices"
	"strings"
)

const (
	chartWidth = 720
	barLeft    = 190
	barWidth   = 460
	rowHeight  = 16
)

// chartFrame takes the width, the height and the body.
const chartFrame = `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" ` +
	`font-family="sans-serif" font-size="12" fill="#1f2328">
<title>cfdp beside udpcast, UFTP and NORM</title>
<rect width="%[1]d" height="%[2]d" rx="8" fill="#f6f8fa"/>
%[3]s</svg>
`

var toolColours = map[string]string{
	cfdp: "#0969da", udpcast: "#d98a1f", udpcastFEC: "#ecc078", uftp: "#8c959f", norm: "#5a9e6f",
}

type bar struct {
	result
	value float64
}

// drawing is an SVG body that grows downwards.
type drawing struct {
	strings.Builder
	y int
}

// chart brings its own background, since an image cannot tell the page's theme.
func chart(results []result) string {
	var efficiencies, times []bar
	for _, r := range results {
		c, found := findCourse(r.Course)
		baseline := slices.IndexFunc(results, func(other result) bool {
			return other.Course == r.Course && other.Tool == udpcast && other.complete()
		})
		switch {
		case !found || c.cfdpOnly:
		case c.mbit > 0:
			efficiencies = append(efficiencies, bar{r, r.Efficiency})
		case baseline >= 0:
			times = append(times, bar{r, r.Seconds / results[baseline].Seconds})
		}
	}
	var d drawing
	d.panel("Efficiency: 1 is the link's physical limit, and longer is better", efficiencies)
	d.panel("Uncapped links: time relative to udpcast, and shorter is better", times)
	return fmt.Sprintf(chartFrame, chartWidth, d.y+rowHeight, d.String())
}

func (d *drawing) panel(title string, bars []bar) {
	if len(bars) == 0 {
		return
	}
	d.y += 2 * rowHeight
	fmt.Fprintf(d, `<text x="16" y="%d" font-size="14" font-weight="bold">%s</text>`+"\n", d.y, title)
	longest := 1.0
	for _, b := range bars {
		if b.complete() {
			longest = max(longest, b.value)
		}
	}
	for i, b := range bars {
		d.y += rowHeight
		if i == 0 || b.Course != bars[i-1].Course {
			d.y += rowHeight / 2
			fmt.Fprintf(d, `<text x="16" y="%d" font-weight="bold">%s</text>`+"\n", d.y, b.Course)
		}
		length, label := barWidth*b.value/longest, fmt.Sprintf("%.2f", b.value)
		if !b.complete() {
			length, label = 0, fmt.Sprintf("%d of %d copies delivered in time", b.Intact, b.Copies)
		}
		fmt.Fprintf(d, `<text x="%d" y="%d" text-anchor="end">%s</text>`, barLeft-6, d.y, b.Tool)
		fmt.Fprintf(d, `<rect x="%d" y="%d" width="%.1f" height="13" fill="%s"/>`,
			barLeft, d.y-11, length, toolColours[b.Tool])
		fmt.Fprintf(d, `<text x="%.1f" y="%d">%s</text>`+"\n", barLeft+length+5, d.y, label)
	}
}
