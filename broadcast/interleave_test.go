package broadcast

import (
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
)

func TestAGroupSpreadsEveryVisitOverAllItsRounds(t *testing.T) {
	g, order := group{size: 3}, []uint32{}
	for _, v := range []visit{{stripe: 7, rows: 6}, {stripe: 9, rows: 2}, {stripe: 1, blocks: blockmap.Span(0, 3)}} {
		order = append(order, g.add(v, stripeCursor{left: v}).left.stripe)
	}
	for g.left > 0 {
		order = append(order, g.take().left.stripe)
	}
	if want := []uint32{7, 9, 1, 7, 7, 1, 7, 9, 7, 1, 7}; !slices.Equal(order, want) {
		t.Errorf("sent %v, want %v", order, want)
	}
	if want := []blockmap.Range{{First: 7, End: 10}, {First: 1, End: 2}}; !slices.Equal(g.spans, want) || g.size != 0 {
		t.Errorf("it spans %v with room for %d, want %v", g.spans, g.size, want)
	}
}
