package sink

import (
	"os"
	"testing"
)

func TestMachinesThatShareAFolderHaveAPartialFileEach(t *testing.T) {
	root, err := os.OpenRoot(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer root.Close()
	// Each is closed before the next is opened, as if no lock reached the other machine.
	visit := func(mark, text string) (found string) {
		p, err := openPart(root, ".a", mark, 0o600)
		if err != nil {
			t.Fatal(err)
		}
		defer p.Close()
		content, _ := root.ReadFile(p.stem + partSuffix)
		found = string(content) + string(p.readRecord())
		if _, err := p.WriteAt([]byte(text), 0); err != nil {
			t.Fatal(err)
		}
		p.storeRecord([]byte(text))
		return found
	}
	for _, step := range []struct{ mark, writes, finds string }{
		{"", "0", ""}, {".one", "1", "00"}, {".two", "2", ""}, {".one", "1", "11"}, {".two", "2", "22"},
	} {
		if found := visit(step.mark, step.writes); found != step.finds {
			t.Errorf("machine %q finds %q, want %q", step.mark, found, step.finds)
		}
	}
}
