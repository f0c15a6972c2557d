package main

import (
	"cmp"
	"fmt"
	"slices"
)

// result is one tool's outcome on one course. Courses that are not races have only Figures.
type result struct {
	Course     string   `json:"course"`
	Tool       string   `json:"tool"`
	Intact     int      `json:"intact,omitempty"`
	Copies     int      `json:"copies,omitempty"`
	Seconds    float64  `json:"seconds,omitempty"`
	Efficiency float64  `json:"efficiency,omitempty"`
	Wire       float64  `json:"wire,omitempty"`
	Feedback   int64    `json:"feedback,omitempty"`
	CPU        float64  `json:"cpu_seconds,omitempty"`
	Runs       int      `json:"runs,omitempty"`
	Figures    []figure `json:"figures,omitempty"`
	Setting    setting  `json:"setting"`

	serverMemory, receiverMemory int64
}

// figure is a measurement that has no column.
type figure struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func (r result) complete() bool { return r.Intact == r.Copies }

func (r result) efficiencyText() string {
	if r.Efficiency == 0 {
		return "-"
	}
	return fmt.Sprintf("%.3f", r.Efficiency)
}

func (r result) String() string {
	text := fmt.Sprintf("%-10s %-11s", r.Course, r.Tool)
	if r.Copies > 0 {
		text += fmt.Sprintf(" %3d/%-3d intact %6.2f s  efficiency %5s  wire %.3f  feedback %6d  cpu %6.2f s",
			r.Intact, r.Copies, r.Seconds, r.efficiencyText(), r.Wire, r.Feedback, r.CPU)
	}
	for _, f := range r.Figures {
		text += fmt.Sprintf("\n    %s: %s", f.Name, f.Value)
	}
	return text
}

// pick gives a peer its best run, and cfdp its median, or its worst if any failed.
func pick(runs []result) result {
	ranked := slices.SortedFunc(slices.Values(runs), func(a, b result) int {
		return cmp.Or(cmp.Compare(b.Intact, a.Intact), cmp.Compare(a.Seconds, b.Seconds))
	})
	picked := ranked[len(ranked)-1]
	switch {
	case picked.Tool != cfdp:
		picked = ranked[0]
	case picked.complete():
		picked = ranked[len(ranked)/2]
	}
	picked.Runs = len(runs)
	return picked
}
