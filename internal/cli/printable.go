package cli

import (
	"strings"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

// printableLines is Printable for our own messages, which may have several lines.
func printableLines(text string) string {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	for i, line := range lines {
		lines[i] = display.Printable(line)
	}
	return strings.Join(lines, "\n")
}
