package stamp

import (
	"fmt"
	"io/fs"
	"testing"
)

func TestTheRunBitFollowsTheReadBits(t *testing.T) {
	for _, c := range []struct {
		mode       fs.FileMode
		executable bool
		want       fs.FileMode
	}{
		{0o644, true, 0o755}, {0o640, true, 0o750}, {0o600, true, 0o700}, {0o744, true, 0o744},
		{0o755, false, 0o644}, {0o654, false, 0o654},
	} {
		if got := WithRunBit(c.mode, c.executable); got != c.want {
			t.Errorf("%v with run bit %v is %v, want %v", c.mode, c.executable, got, c.want)
		}
	}
}

func TestOnlyAWholeStampIsRead(t *testing.T) {
	if got, ok := parse([]byte("010 -5 true")); !ok || got != (Stamp{10, -5, true}) {
		t.Errorf("got %+v, %v", got, ok)
	}
	for _, text := range []string{"", "10", "10 5", "ten 5 true", "99999999999999999999 5 true"} {
		if got, ok := parse([]byte(text)); ok || got != (Stamp{}) {
			t.Errorf("%q is read as %+v", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("40 1700000000000000 true"))
	f.Add([]byte("0 -1 false more"))
	f.Fuzz(func(t *testing.T, text []byte) {
		s, ok := parse(text)
		again, _ := parse(fmt.Appendf(nil, "%d %d %t", s.Size, s.Modified, s.Executable))
		if again != s || !ok && s != (Stamp{}) {
			t.Fatalf("%q is %+v, %v, which reads back as %+v", text, s, ok, again)
		}
	})
}
