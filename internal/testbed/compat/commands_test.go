package compat

import (
	"regexp"
	"strings"
	"testing"
)

var (
	commandHeading = regexp.MustCompile(`^#+ (?:Global options of )?(cfdp.*)`)
	flagRow        = regexp.MustCompile("^\\| `(-[^ ,]+(?:, -[^ ,]+)*)( [^`]+)?` \\| `(\\w*)`")
)

// commandsAndFlags reads the command reference, which a test in packaging holds equal to the programs' own flags.
func commandsAndFlags(t *testing.T) (lines []string) {
	command, inExample := "", false
	for line := range strings.Lines(read(t, "../../../docs/reference/commands.md")) {
		inExample = inExample != strings.HasPrefix(line, "```")
		if inExample {
			continue
		}
		if heading := commandHeading.FindStringSubmatch(line); heading != nil {
			command, lines = heading[1], append(lines, heading[1])
		} else if row := flagRow.FindStringSubmatch(line); row != nil {
			for name := range strings.SplitSeq(row[1], ", ") {
				if row[2] != "" {
					name += " VALUE"
				}
				lines = append(lines, strings.TrimSpace(command+" "+name+" "+row[3]))
			}
		}
	}
	return lines
}
