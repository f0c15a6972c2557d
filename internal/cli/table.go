package cli

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

// Table prints rows as results under the headings, which have spaces between. With no rows, it prints ifEmpty.
func (o *Output) Table(headings string, rows [][]string, ifEmpty string) {
	if len(rows) == 0 {
		o.Printf("%s", ifEmpty)
		return
	}
	for _, line := range TableLines(headings, rows) {
		o.Resultf("%s", line)
	}
}

// TableLines lines the rows up under the headings. It makes each cell printable.
func TableLines(headings string, rows [][]string) (lines []string) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, strings.ReplaceAll(headings, " ", "\t"))
	for _, row := range rows {
		for i, cell := range row {
			row[i] = display.Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	_ = table.Flush() // a Builder takes everything
	for line := range strings.Lines(text.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return lines
}
