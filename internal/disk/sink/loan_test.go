package sink

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/wire"
)

// lentFolder returns a loan of a folder whose one file is all of the content, and that file's path and bytes.
func lentFolder(t *testing.T) (l *loan, path string, old []byte) {
	t.Helper()
	layout, dir := wire.Layout{Size: 1000, BlockSize: 64, StripeBlocks: 2}, t.TempDir()
	path, old = filepath.Join(dir, "a"), make([]byte, layout.Size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(old)
	stored, err := os.Create(filepath.Join(t.TempDir(), "part"))
	root, rootErr := os.OpenRoot(dir)
	if err := errors.Join(err, rootErr, stored.Truncate(layout.Size), os.WriteFile(path, old, 0o600)); err != nil {
		t.Fatal(err)
	}
	l = newLoan(stored, layout, root)
	l.begin(&tree.Manifest{Entries: []tree.Entry{{Type: tree.File, Path: "a", Size: layout.Size}}})
	t.Cleanup(func() { l.close(); stored.Close() })
	return l, path, old
}

func TestALoanReadsBackWhatWasWritten(t *testing.T) {
	l, _, old := lentFolder(t)
	random, want, chunk, borrowed := rand.New(rand.NewPCG(1, 2)), make([]byte, len(old)), len(l.buf), 0
	for range 2000 {
		at := random.IntN(len(old))
		p := bytes.Repeat([]byte{byte(at)}, random.IntN(min(300, len(old)-at)))
		if random.IntN(2) == 0 {
			at -= at % chunk
			p = old[at:min(at+chunk, len(old))]
		}
		copy(want[at:], p)
		if l.borrow(p, int64(at)) {
			borrowed++
		} else if err := l.giveBack(int64(at), int64(len(p))); err != nil {
			t.Fatal(err)
		} else if _, err := l.stored.WriteAt(p, int64(at)); err != nil {
			t.Fatal(err)
		}
		at = random.IntN(len(old))
		got := make([]byte, random.IntN(len(old)-at+1))
		if _, err := l.ReadAt(got, int64(at)); err != nil || !bytes.Equal(got, want[at:][:len(got)]) {
			t.Fatalf("%d bytes at %d are not what was written: %v", len(got), at, err)
		}
	}
	if borrowed < 900 {
		t.Errorf("only %d chunks were borrowed", borrowed)
	}
}

func TestALoanGivesNoByteThatChangedSinceItWasVerified(t *testing.T) {
	l, path, old := lentFolder(t)
	if !l.borrow(old[:len(l.buf)], 0) {
		t.Fatal("the chunk was not borrowed")
	}
	old[100]++
	if err := os.WriteFile(path, old, 0o600); err != nil {
		t.Fatal(err)
	}
	if n, err := l.ReadAt(make([]byte, 10), 0); n > 0 || !errors.Is(err, errLoanChanged) {
		t.Errorf("%d bytes were read, with the error %v", n, err)
	}
}
