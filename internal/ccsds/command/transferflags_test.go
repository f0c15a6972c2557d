package command

import (
	"strings"
	"testing"
)

func FuzzParseFilestore(f *testing.F) {
	for _, text := range []string{
		"delete:a:b", "rename:a:b", "rename,a:b,c", "deny-dir:x", "append", "replace→a→b", "",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		request, err := parseFilestore(text)
		if err == nil && (request.First == "" || !strings.Contains(text, request.First) ||
			!strings.HasSuffix(text, request.Second)) {
			t.Errorf("%q was read as %+v", text, request)
		}
	})
}
