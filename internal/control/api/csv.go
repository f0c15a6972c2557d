package api

import (
	"encoding/csv"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
)

// WriteCSV writes receipts so that a spreadsheet, or a terminal, takes every cell as text.
func WriteCSV(w io.Writer, receipts []control.Receipt) error {
	rows := [][]string{{"time", "job", "name", "ticket", "host", "address", "outcome", "detail"}}
	for _, r := range receipts {
		job := ""
		if r.Job != 0 {
			job = fmt.Sprint(r.Job)
		}
		address, _ := r.Address.MarshalText() // it cannot fail
		rows = append(rows, []string{
			r.At.Format(time.RFC3339), job, asText(r.Name), fmt.Sprint(r.Ticket), asText(r.Host), string(address),
			r.Outcome, asText(r.Detail),
		})
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// asText keeps text from being a formula, also where the locale starts a new cell at a semicolon.
func asText(text string) string {
	cells := strings.Split(display.Printable(text), ";")
	for i, cell := range cells {
		if strings.IndexAny(strings.TrimSpace(strings.ReplaceAll(cell, `"`, "")), "=+-@＝＋－＠") == 0 {
			cells[i] = "'" + cell
		}
	}
	return strings.Join(cells, ";")
}
