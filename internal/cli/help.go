package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	// maxHelpColumns leaves the last of 80 free, since some terminals wrap as soon as it is written.
	maxHelpColumns = 79
	maxNameColumns = 21 // a longer name gets a line of its own
	minTextColumns = 30
	helpIndent     = "  "
)

// printHelp prints the examples and then the flags: all that the command uses, or only the common ones.
func printHelp(w io.Writer, p page, all bool) error {
	columns := helpColumns(w)
	paragraph := func(text string) string { return strings.Join(wrap(strings.Fields(text), columns), "\n") }
	head := paragraph(sentence(p.Usage) + " " + p.Description)
	if p.Warning != "" {
		head += "\n" + paragraph(p.Warning)
	}
	parts := []string{head + "\nUsage: " + p.Synopsis}
	if p.Examples != "" {
		parts = append(parts, "EXAMPLES:\n"+indented(p.Examples))
	}
	parts = append(parts, layOut(helpSections(p, all), columns)...)
	switch options := p.options(); {
	case !all:
		parts = append(parts, paragraph(helpFooter(p)))
	case len(options) > 0:
		parts = append(parts, paragraph(fmt.Sprintf("Options may stand anywhere on the line. "+
			"One that is left out is read from its variable: %s from %s. --version prints the version.",
			options[0].Names[0], options[0].Variable)))
	}
	_, err := io.WriteString(w, strings.Join(parts, "\n\n")+"\n")
	return err
}

func helpFooter(p page) string {
	if len(p.Commands) > 0 {
		return fmt.Sprintf("For more, see '%s COMMAND --help', or --help-all.", p.Name)
	}
	return fmt.Sprintf("For every option, see '%s --help-all'.", p.Name)
}

func helpColumns(w io.Writer) int {
	if size := screenOf(w); size != nil {
		columns, _ := size()
		return min(columns-1, maxHelpColumns)
	}
	return maxHelpColumns
}

type helpSection struct {
	title string
	rows  []helpRow
}

// helpRow is a name and its text, in the pieces between which a line may break.
type helpRow struct {
	name  string
	words []string
}

func helpSections(p page, all bool) []helpSection {
	sections := []helpSection{{title: "Commands"}}
	for _, command := range p.Commands {
		sections[0].rows = append(sections[0].rows, helpRow{command.Name, strings.Fields(command.Usage)})
	}
	for _, group := range p.Groups {
		section := helpSection{title: group.title}
		for _, o := range group.options {
			if all || !o.rare {
				section.rows = append(section.rows, optionRow(o))
			}
		}
		sections = append(sections, section)
	}
	return slices.DeleteFunc(sections, func(s helpSection) bool { return len(s.rows) == 0 })
}

func optionRow(o option) helpRow {
	row := helpRow{o.Synopsis(), strings.Fields(o.Usage)}
	switch byDefault := "(default: " + o.Default + ")"; {
	case o.Default == "":
	case len(byDefault) <= minTextColumns:
		row.words = append(row.words, byDefault)
	default:
		words := strings.Fields(o.Default + ")")
		words[0] = "(default: " + words[0]
		row.words = append(row.words, words...)
	}
	return row
}

// layOut returns the text of each section, in two columns that line up across them all.
func layOut(sections []helpSection, columns int) (texts []string) {
	const gap = 2
	margin := 0
	for _, section := range sections {
		for _, row := range section.rows {
			if len(row.name) <= maxNameColumns {
				margin = max(margin, len(row.name)+gap)
			}
		}
	}
	for _, section := range sections {
		var lines []string
		for _, row := range section.rows {
			name := row.name
			if len(name)+gap > margin || len(row.words) == 0 {
				lines, name = append(lines, name), ""
			}
			for _, line := range wrap(row.words, max(minTextColumns, columns-len(helpIndent)-margin)) {
				lines, name = append(lines, fmt.Sprintf("%-*s%s", margin, name, line)), ""
			}
		}
		texts = append(texts, strings.ToUpper(section.title)+":\n"+indented(strings.Join(lines, "\n")))
	}
	return texts
}

func wrap(words []string, columns int) (lines []string) {
	for _, word := range words {
		if last := len(lines) - 1; last >= 0 && columnsOf(lines[last])+1+columnsOf(word) <= columns {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

func indented(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimRight(helpIndent+line, " ")
	}
	return strings.Join(lines, "\n")
}
