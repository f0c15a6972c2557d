package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	maxHelpColumns = 100
	minTextColumns = 30
	helpIndent     = "   "
)

func printHelp(w io.Writer, p page) error {
	var commands []helpRow
	for _, command := range p.Commands {
		commands = append(commands, helpRow{command.Name, strings.Fields(command.Usage)})
	}
	variables := ""
	if all := slices.Concat(p.Options, p.Globals); len(all) > 0 {
		variables = fmt.Sprintf("Every option is also a variable: %s is %s.", all[0].Names[0], all[0].Variable)
	}
	columns := helpColumns(w)
	var sections []string
	for _, section := range []struct{ title, text string }{
		{"NAME", strings.TrimSuffix(p.Name+" - "+p.Usage, " - ")},
		{"USAGE", p.Synopsis},
		{"DESCRIPTION", p.Description},
		{"COMMANDS", twoColumns(commands, columns)},
		{"OPTIONS", twoColumns(optionRows(p.Options), columns)},
		{"GLOBAL OPTIONS", twoColumns(optionRows(p.Globals), columns)},
		{"ENVIRONMENT", variables},
		{"EXAMPLES", p.Examples},
	} {
		if section.text != "" {
			sections = append(sections, section.title+":\n"+indented(section.text)+"\n")
		}
	}
	_, err := io.WriteString(w, strings.Join(sections, "\n"))
	return err
}

func helpColumns(w io.Writer) int {
	if size := screenOf(w); size != nil {
		columns, _ := size()
		return min(columns-1, maxHelpColumns)
	}
	return maxHelpColumns
}

// helpRow is a name and its text, in the pieces between which a line may break.
type helpRow struct {
	name  string
	words []string
}

func optionRows(options []option) (rows []helpRow) {
	for _, o := range options {
		words := strings.Fields(o.Usage)
		if o.Default != "" {
			words = append(words, "(default: "+o.Default+")")
		}
		rows = append(rows, helpRow{o.Synopsis(), words})
	}
	return rows
}

func twoColumns(rows []helpRow, columns int) string {
	margin := 0
	for _, row := range rows {
		margin = max(margin, len(row.name)+2)
	}
	var lines []string
	for _, row := range rows {
		text := wrap(row.words, max(minTextColumns, columns-len(helpIndent)-margin))
		lines = append(lines, fmt.Sprintf("%-*s%s", margin, row.name, strings.Join(text, "\n"+strings.Repeat(" ", margin))))
	}
	return strings.Join(lines, "\n")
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
