package nakagg

import (
	"database/sql"
	"math"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
)

// WantedMap cuts a transfer's stripes into at most that many cells, and gives for each the percentage of its blocks
// that the stored plan holds, on the lane that wants most. Anything wanted counts as at least 1.
func WantedMap(db *sql.DB, transfer int64, layout wire.Layout, cells int) ([]int, error) {
	stripes := int64(layout.Stripes())
	n := min(int64(cells), stripes)
	edge := func(cell int64) int64 { return (cell*stripes + n - 1) / n }
	percent, byLane := make([]int, n), map[string][]float64{}
	rows, err := db.Query(`SELECT lane, first, beyond, 1.0 FROM wanted_run WHERE transfer = ?1 UNION ALL
		SELECT lane, min(stripe), min(stripe) + 1, total(need) / ?2 FROM wanted_stripe WHERE transfer = ?1 `+
		`GROUP BY lane, stripe * ?3 / ?4`, transfer, layout.StripeBlocks, n, stripes)
	return percent, store.EachRow(rows, err, func(rows *sql.Rows) error {
		var lane string
		var first, beyond int64
		var weight float64
		if err := rows.Scan(&lane, &first, &beyond, &weight); err != nil || first >= stripes {
			return err
		}
		if byLane[lane] == nil {
			byLane[lane] = make([]float64, n)
		}
		for cell := first * n / stripes; cell < n && edge(cell) < beyond; cell++ {
			from, to := edge(cell), edge(cell+1)
			byLane[lane][cell] += weight * float64(min(to, beyond)-max(from, first)) / float64(to-from)
			percent[cell] = max(percent[cell], int(math.Ceil(100*min(byLane[lane][cell], 1))))
		}
		return nil
	})
}
