package api

import "testing"

func TestCellsAreNeverFormulas(t *testing.T) {
	for text, want := range map[string]string{
		"": "", "a-b": "a-b", "=1": "'=1", "; @x": ";' @x", "a;+1": "a;'+1", "\t-1": `\t-1`,
	} {
		if got := asText(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
