package tree

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
)

func TestTheSpecifiedExampleIsWhatIsWritten(t *testing.T) {
	const example = "636664702d666f6c6465722d76310a 03 01 00 00 03 62696e d00f 02 03 04 2f72756e " +
		"01 05 03 00 02 676f 00 07 62696e2f72756e"
	m := Manifest{LeftOut: 1, Entries: []Entry{
		{Type: Folder, Path: "bin", Modified: 1000},
		{Type: Program, Path: "bin/run", Modified: 999, Size: 5},
		{Type: Link, Path: "go", Modified: 999, Target: "bin/run"},
	}}
	head, size := m.encode()
	if hex.EncodeToString(head) != strings.ReplaceAll(example, " ", "") || size != int64(len(head))+5 {
		t.Errorf("got %x, in content of %d bytes", head, size)
	}
	page, err := os.ReadFile("../../../docs/spec/native.md")
	must(t, err)
	if !strings.Contains(strings.Join(strings.Fields(string(page)), " "), example) {
		t.Error("docs/spec/native.md lacks the example")
	}
}
