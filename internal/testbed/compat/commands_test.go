package compat

import (
	"regexp"
	"strings"
	"testing"
)

var (
	commandHeading = regexp.MustCompile(`^#+ (?:Global options of )?(cfdp.*)`)
	flagRow        = regexp.MustCompile("^\\| `(-[^ ,]+(?:, -[^ ,]+)*)( [^`]+)?` \\| `(\\w*)`")
	// sharedFlags matches the line that names the flags whose rows are under an earlier command.
	sharedFlags = regexp.MustCompile(`^- As for \[(cfdp[^]]*)\]\S*: (.*)`)
)

// commandsAndFlags reads the command reference, which a test in packaging holds equal to the programs' own flags.
// A global flag is credited to its program alone, also where a command describes it in words of its own.
func commandsAndFlags(t *testing.T) (lines []string) {
	command, inExample := "", false
	spellings := map[string][]string{} // by command and long name
	credit := func(from, flag string) {
		program, _, _ := strings.Cut(command, " ")
		if command != program && spellings[program+" "+flag] != nil {
			return
		}
		for _, spelling := range spellings[from+" "+flag] {
			lines = append(lines, command+" "+spelling)
		}
	}
	for line := range strings.Lines(read(t, "../../../docs/reference/commands.md")) {
		inExample = inExample != strings.HasPrefix(line, "```")
		if inExample {
			continue
		}
		if heading := commandHeading.FindStringSubmatch(line); heading != nil {
			command, lines = heading[1], append(lines, heading[1])
		} else if row := flagRow.FindStringSubmatch(line); row != nil {
			names := strings.Split(row[1], ", ")
			key := command + " " + names[0]
			for _, name := range names {
				if row[2] != "" {
					name += " VALUE"
				}
				spellings[key] = append(spellings[key], strings.TrimSpace(name+" "+row[3]))
			}
			credit(command, names[0])
		} else if shared := sharedFlags.FindStringSubmatch(line); shared != nil {
			for flag := range strings.SplitSeq(shared[2], ", ") {
				credit(shared[1], strings.Trim(flag, "`"))
			}
		}
	}
	return lines
}
