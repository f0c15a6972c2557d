package cli

import (
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/display"
)

// Printable is [display.Printable]. Only the commands call it from here; libraries must not import this package.
func Printable(text string) string { return display.Printable(text) }

// FormatSize is [display.Size].
func FormatSize(bytes int64) string { return display.Size(bytes) }

// FormatRate is [display.Rate].
func FormatRate(bitsPerSecond float64) string { return display.Rate(bitsPerSecond) }

// FormatDuration is [display.Duration].
func FormatDuration(d time.Duration) string { return display.Duration(d) }

// printableLines is Printable for our own messages, which may have several lines.
func printableLines(text string) string {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}
