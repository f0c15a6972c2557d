package display

import (
	"math"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"
)

func TestFormatters(t *testing.T) {
	for _, test := range [][2]string{
		{Size(0), "0 B"},
		{Size(999), "999 B"},
		{Size(3 << 19), "1.50 MiB"},
		{Size(1<<20 - 1), "1.00 MiB"},
		{Size(math.MaxInt64), "8.00 EiB"},
		{Rate(94.34e6), "94.3 Mbit/s"},
		{Rate(999.9e6), "1.00 Gbit/s"},
		{Duration(250400 * time.Microsecond), "250ms"},
		{Duration(-3240 * time.Millisecond), "-3.2s"},
		{Duration(42 * time.Second), "42s"},
		{Duration(59700 * time.Millisecond), "1m00s"},
		{Duration(125 * time.Minute), "2h05m"},
		{Duration(76 * time.Hour), "3d04h"},
	} {
		if test[0] != test[1] {
			t.Errorf("got %q, want %q", test[0], test[1])
		}
	}
}

func TestPrintable(t *testing.T) {
	const kept = "отчёт 報告\u3000می\u200cشود it's C:\\a"
	for text, want := range map[string]string{
		kept:                 kept,
		"a\x1b[2J\r\n\t\x7f": `a\x1b[2J\r\n\t\x7f`,
		"\u202egpj\u2066":    `\u202egpj\u2066`,
		"\u009b\u2028\xff":   `\u009b\u2028\xff`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("報\x1b\xe2\x80\u202e")
	f.Fuzz(func(t *testing.T, text string) {
		safe := Printable(text)
		harmful := strings.ContainsFunc(safe, func(r rune) bool {
			return unicode.In(r, unicode.Cc, unicode.Bidi_Control)
		})
		if harmful || !utf8.ValidString(safe) || Printable(safe) != safe {
			t.Fatalf("%q became %q", text, safe)
		}
	})
}
