package cli

import (
	"io"
	"os"
	"unicode"

	"golang.org/x/term"
)

// screenOf returns a function that measures the terminal behind w, or nil if w cannot be redrawn.
func screenOf(w io.Writer) func() (columns, rows int) {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" || !term.IsTerminal(int(file.Fd())) || !enableEscapes(file) {
		return nil
	}
	return func() (int, int) {
		columns, rows, err := term.GetSize(int(file.Fd()))
		if err != nil || columns <= 0 || rows <= 0 {
			return 80, 24 // a serial console has no size
		}
		return columns, rows
	}
}

// runeColumns errs on the wide side: a line that is too short is harmless, one that wraps is not.
func runeColumns(r rune) int {
	const firstWide = 0x1100 // Hangul jamo
	switch {
	case unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf) && !unicode.Is(unicode.Variation_Selector, r):
		return 0
	case r >= firstWide:
		return 2
	default:
		return 1
	}
}

func columnsOf(text string) int {
	columns := 0
	for _, r := range text {
		columns += runeColumns(r)
	}
	return columns
}

// fit shortens text to at most that many columns.
func fit(text string, columns int) string {
	const ellipsis = "..."
	if columnsOf(text) <= columns {
		return text
	}
	room := columns - len(ellipsis)
	for i, r := range text {
		room -= runeColumns(r)
		if room < 0 {
			return text[:i] + ellipsis[:max(0, min(columns, len(ellipsis)))]
		}
	}
	return text
}
