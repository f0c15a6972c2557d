package nakagg

import (
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestWantedMapShowsRunsAndRepairs(t *testing.T) {
	a, layout := open(t, store.Memory), wire.Layout{Size: 8 * 4 * 64, BlockSize: 64, StripeBlocks: 4}
	planAfter(t, a, Change{
		Key: key, Runs: []blockmap.Range{{First: 1, End: 4}}, Wants: []wire.Want{wantOf(6, 0), wantOf(7, 1, 2)},
	})
	planAfter(t, a, Change{Key: Key{key.Transfer, "other"}, Runs: []blockmap.Range{{First: 1, End: 2}}})
	for cells, want := range map[int][]int{4: {50, 100, 0, 38}, 100: {0, 100, 100, 100, 0, 0, 25, 50}} {
		if got, err := WantedMap(a.db, key.Transfer, layout, cells); err != nil || !slices.Equal(got, want) {
			t.Errorf("in %d cells: got %v and %v, want %v", cells, got, err, want)
		}
	}
}
