package main

import (
	"fmt"
	"slices"
	"strings"
)

const (
	openingMarker = "<!-- results -->"
	closingMarker = "<!-- /results -->"
)

func replaceResults(page, results string) (string, error) {
	head, rest, _ := strings.Cut(page, openingMarker)
	_, tail, found := strings.Cut(rest, closingMarker)
	if !found {
		return "", fmt.Errorf("want %s and then %s", openingMarker, closingMarker)
	}
	return head + openingMarker + "\n" + results + closingMarker + tail, nil
}

func tables(results []result) string {
	var races, figures strings.Builder
	var dates, settings []string
	for _, r := range results {
		tool := r.Tool
		if r.Setting.Flags != "" {
			tool += " `" + r.Setting.Flags + "`"
		}
		if r.Copies > 0 {
			fmt.Fprintf(&races, "| %s | %s | %d/%d | %.2f | %s | %.3f | %d | %.2f | %d |\n",
				r.Course, tool, r.Intact, r.Copies, r.Seconds, r.efficiencyText(), r.Wire, r.Feedback, r.CPU, r.Runs)
		}
		for _, f := range r.Figures {
			fmt.Fprintf(&figures, "| %s | %s | %s | %s |\n", r.Course, tool, f.Name, f.Value)
		}
		dates = append(dates, r.Setting.Date)
		for _, fact := range []string{r.Setting.CPU, r.Setting.Kernel, r.Setting.Version} {
			if fact != "" && !slices.Contains(settings, fact) {
				settings = append(settings, fact)
			}
		}
	}
	slices.Sort(dates)
	text := fmt.Sprintf("Measured on %s: %s.\n",
		strings.Join(slices.Compact(dates), ", "), strings.Join(settings, ", "))
	if races.Len() > 0 {
		text += "\n| Course | Tool | Intact | Seconds | Efficiency | Wire | Feedback | CPU | Runs |\n" +
			"|---|---|--:|--:|--:|--:|--:|--:|--:|\n" + races.String()
	}
	if figures.Len() > 0 {
		text += "\n| Course | Tool | Case | Result |\n|---|---|---|---|\n" + figures.String()
	}
	return text + "\n"
}
