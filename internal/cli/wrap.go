package cli

import (
	"io"
	"strings"
)

const (
	maxHelpColumns = 100
	minTextColumns = 30
	helpIndent     = 3
)

func helpColumns(w io.Writer) int {
	if size := screenOf(w); size != nil {
		columns, _ := size()
		return min(columns-1, maxHelpColumns)
	}
	return maxHelpColumns
}

// alignFlags turns lines of names, a tab and a text into two columns, and wraps the second.
func alignFlags(lines []string, columns int) {
	margin := 0
	for _, line := range lines {
		margin = max(margin, strings.IndexByte(line, '\t')+2)
	}
	for i, line := range lines {
		names, text, _ := strings.Cut(line, "\t")
		rows := wrap(text, max(minTextColumns, columns-helpIndent-margin))
		lines[i] = names + strings.Repeat(" ", max(0, margin-len(names))) + strings.Join(rows, "\n"+strings.Repeat(" ", helpIndent+margin))
	}
}

// wrap breaks a flag's text between words, and keeps its default in one piece.
func wrap(text string, columns int) (rows []string) {
	const opening = "(default: "
	text, byDefault, hasDefault := strings.Cut(text, opening)
	words := strings.Fields(text)
	if hasDefault {
		words = append(words, opening+byDefault)
	}
	for _, word := range words {
		if last := len(rows) - 1; last >= 0 && columnsOf(rows[last])+1+columnsOf(word) <= columns {
			rows[last] += " " + word
		} else {
			rows = append(rows, word)
		}
	}
	return rows
}
