package wire

import (
	"testing"

	"pgregory.net/rapid"
)

func TestBlocksTileTheContent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l := Layout{
			rapid.Int64Range(0, 9000).Draw(t, "size"), rapid.IntRange(16, 40).Draw(t, "block"),
			rapid.IntRange(1, 255).Draw(t, "stripe"),
		}
		var at int64
		for stripe := range l.Stripes() {
			if l.Offset(stripe) != at || l.SymbolLen(stripe, l.Blocks(stripe)) != l.BlockSize {
				t.Fatalf("stripe %d starts at %d, want %d; or its parity is short", stripe, l.Offset(stripe), at)
			}
			for block := range l.Blocks(stripe) {
				at += int64(l.SymbolLen(stripe, block))
			}
		}
		if at != l.Size {
			t.Fatalf("the blocks hold %d bytes", at)
		}
	})
}

func TestLayoutLimits(t *testing.T) {
	for l, good := range map[Layout]bool{
		{0, 16, 1}: true, {MaxSize, 1408, 128}: true, {1, 65000, 255}: true, {16 * (NoStripe - 2), 16, 1}: true,
		{-1, 16, 1}: false, {MaxSize + 1, 1408, 128}: false, {1, 15, 1}: false, {1, 65001, 1}: false,
		{1, 16, 0}: false, {1, 16, 256}: false, {16 * (NoStripe - 1), 16, 1}: false,
	} {
		if err := l.Check(); (err == nil) != good {
			t.Errorf("%+v gives %v", l, err)
		}
	}
}
