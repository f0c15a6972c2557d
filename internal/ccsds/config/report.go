package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

const (
	maxShown      = 100 // mistakes; more mean that it is the wrong file
	longestQuoted = 60
)

type diagnostic struct {
	line int // 0 if unknown
	text string
}

// report collects mistakes and warnings, so that one run shows them all.
type report struct {
	path               string
	mistakes, warnings []diagnostic
}

func (r *report) fail(line int, format string, args ...any) {
	r.mistakes = append(r.mistakes, diagnostic{line, fmt.Sprintf(format, args...)})
}

func (r *report) warn(line int, format string, args ...any) {
	r.warnings = append(r.warnings, diagnostic{line, fmt.Sprintf(format, args...)})
}

func (r *report) check(f field, err error) {
	if err != nil {
		r.fail(f.line, "%s: %v", f.name, err)
	}
}

// unknown refuses a name that is not among those of its place.
func (r *report) unknown(f field, place string, names []string) {
	if slices.Contains(everyName, f.name) {
		r.fail(f.line, "%s does not belong in %s; check its indentation", f.name, place)
	} else if guess := closest(f.name, names); guess != "" {
		r.fail(f.line, "unknown option %s: did you mean %s?", quote(f.name), guess)
	} else {
		r.fail(f.line, "unknown option %s; docs/reference/ccsds-config.md lists the options", quote(f.name))
	}
}

func (r *report) err() error {
	lines := r.lines(r.mistakes)
	if len(lines) == 0 {
		return nil
	}
	if len(lines) > maxShown {
		more := fmt.Sprintf("%s: and %d more mistakes", display.Printable(r.path), len(lines)-maxShown)
		lines = append(lines[:maxShown], more)
	}
	return errors.New(strings.Join(lines, "\n"))
}

// lines puts diagnostics in the file's order. Each is given once, however many aliases led to it.
func (r *report) lines(diagnostics []diagnostic) []string {
	slices.SortFunc(diagnostics, func(a, b diagnostic) int {
		return cmp.Or(a.line-b.line, strings.Compare(a.text, b.text))
	})
	var lines []string
	for _, diagnostic := range slices.Compact(diagnostics) {
		place := r.path
		if diagnostic.line > 0 {
			place = fmt.Sprintf("%s: line %d", r.path, diagnostic.line)
		}
		lines = append(lines, display.Printable(place+": "+diagnostic.text))
	}
	return lines
}

func quote(text string) string {
	if len(text) > longestQuoted {
		text = strings.ToValidUTF8(text[:longestQuoted], "") + "..."
	}
	return fmt.Sprintf("%q", text)
}

var dropSeparators = strings.NewReplacer("-", "", "_", "")

// fold makes ACK_LIMIT_REACHED and AckLimitReached the same.
func fold(name string) string {
	return strings.ToLower(dropSeparators.Replace(name))
}

// closest returns the name that word most likely misspells or shortens, or "" if none is near.
func closest(word string, names []string) string {
	word = fold(word)
	if len(word) > longestQuoted {
		return ""
	}
	best, bestDistance := "", (len(word)+2)/3+1
	for _, name := range names {
		distance := smetrics.WagnerFischer(word, fold(name), 1, 1, 1)
		if len(word) >= 3 && strings.HasPrefix(fold(name), word) {
			distance = min(distance, 1)
		}
		if distance < bestDistance {
			best, bestDistance = name, distance
		}
	}
	return best
}
