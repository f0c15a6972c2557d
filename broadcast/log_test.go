package broadcast

import (
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/wire"
)

const ms = time.Millisecond

// at is a moment, counted from the start of a test.
func at(d time.Duration) time.Time {
	return time.Unix(1e9, 0).Add(d)
}

func blocks(numbers ...int) (b blockmap.Bitmap) {
	for _, n := range numbers {
		b.Add(n)
	}
	return b
}

// runs returns the ranges between each two bounds.
func runs(bounds ...uint64) (ranges []blockmap.Range) {
	for pair := range slices.Chunk(bounds, 2) {
		ranges = append(ranges, blockmap.Range{First: pair[0], End: pair[1]})
	}
	return ranges
}

func want(stripe uint32, need int, numbers ...int) wire.Want {
	return wire.Want{Stripe: stripe, Need: need, Blocks: blocks(numbers...)}
}

// The stripes of these tests have 8 blocks.

func sentWhole(stripe uint32) visit {
	return visit{stripe: stripe, size: 8, blocks: blockmap.Span(0, 8), whole: true}
}

func sentBlocks(stripe uint32, numbers ...int) visit {
	return visit{stripe: stripe, size: 8, blocks: blocks(numbers...)}
}

func sentParity(stripe uint32, rows int) visit {
	return visit{stripe: stripe, size: 8, rows: rows}
}

func logOf(visits ...visit) *sendLog {
	l := new(sendLog)
	for _, v := range visits {
		l.add(v)
	}
	return l
}

func TestDiscount(t *testing.T) {
	asked := want(5, 3, 1, 2, 3, 4)
	for _, c := range []struct {
		name string
		log  *sendLog
		seen int
		left wire.Want // zero for nothing
	}{
		{"nothing was sent", logOf(), 0, asked},
		{"another stripe was", logOf(sentWhole(4)), 0, asked},
		{"the receiver had seen it", logOf(sentWhole(5)), 1, asked},
		{"the whole stripe is in flight", logOf(sentWhole(5)), 0, wire.Want{}},
		{"each parity row counts", logOf(sentParity(5, 2)), 0, want(5, 1, 1, 2, 3, 4)},
		{"enough parity leaves nothing", logOf(sentParity(5, 3)), 0, wire.Want{}},
		{"a block may be another receiver's", logOf(sentBlocks(5, 1, 7)), 0, want(5, 3, 2, 3, 4)},
		{"the need is at most the blocks", logOf(sentBlocks(5, 1, 2)), 0, want(5, 2, 3, 4)},
		{
			"only visits since the poll add up",
			logOf(sentParity(5, 9), sentParity(5, 1), sentWhole(6), sentWhole(7), sentParity(5, 1)), 1,
			want(5, 1, 1, 2, 3, 4),
		},
		{"packed parity is of no use", logOf(visit{stripe: 5, size: 4, rows: 3, packed: true}), 0, asked},
		{"nor is an empty visit", logOf(visit{stripe: 5, rows: 3}), 0, asked},
	} {
		got, left := c.log.discount(asked, c.seen)
		if left != (c.left.Need > 0) || left && got != c.left {
			t.Errorf("%s: got %+v, %t; want %+v", c.name, got, left, c.left)
		}
	}
}

func TestDiscountRuns(t *testing.T) {
	log := logOf(sentWhole(1), sentParity(2, 8), sentWhole(3))
	for seen, left := range [][]blockmap.Range{runs(0, 1, 2, 3, 4, 6), runs(0, 3, 4, 6), runs(0, 3, 4, 6), runs(0, 6)} {
		var set blockmap.Set
		set.Add(blockmap.Range{End: 6})
		log.discountRuns(&set, seen)
		if !slices.Equal(set.Ranges(), left) {
			t.Errorf("after %d visits were seen: got %v, want %v", seen, set.Ranges(), left)
		}
	}
}

func TestTrim(t *testing.T) {
	for _, c := range []struct {
		name                string
		visits, keep, first int
		horizon             time.Duration
	}{
		{name: "the older half goes", visits: 128, keep: 64, horizon: 64 * ms, first: 64},
		{name: "not of a short log", visits: 127, keep: 127, horizon: time.Second},
		{name: "nor while it is young", visits: 128, keep: 128, horizon: 63 * ms},
		{name: "nor while it is needed", visits: 128, keep: 63, horizon: time.Second},
	} {
		// Each visit is one row, of stripe 0 at first and then of stripe 1.
		log := logOf(sentParity(0, 1))
		for i := 1; i < c.visits; i++ {
			log.add(visit{stripe: 1, size: 8, rows: 1, at: at(time.Duration(i) * ms)})
		}
		log.trim(at(c.horizon), c.keep)
		_, knowsFirst := log.latest[0]
		if log.first != c.first || log.count() != c.visits || knowsFirst != (c.first == 0) {
			t.Errorf("%s: it has visits %d to %d, and stripes %v", c.name, log.first, log.count(), log.latest)
		}
		got, _ := log.discount(wire.Want{Stripe: 1, Need: 200, Blocks: blockmap.Span(0, 200)}, 0)
		if need := 200 - (c.visits - max(c.first, 1)); got.Need != need {
			t.Errorf("%s: the need is %d, want %d", c.name, got.Need, need)
		}
	}
}
