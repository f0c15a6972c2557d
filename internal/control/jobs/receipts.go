package jobs

import (
	"database/sql"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// ReadReceipts is [Receipts] for a state file that is not open. It needs no server, and makes no file.
func ReadReceipts(state string, filter control.Filter) ([]control.Receipt, error) {
	if _, err := os.Stat(state); err != nil {
		return nil, fmt.Errorf("%w; give the --state that serve or send had", err)
	}
	db, err := store.Open(state)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	return Receipts(db, filter)
}

// Receipts reads receipts from a state file, oldest first.
func Receipts(db *sql.DB, filter control.Filter) ([]control.Receipt, error) {
	receipts := []control.Receipt{}
	rows, err := db.Query(`SELECT job, name, ticket, receiver, host, address, outcome, detail, at
		FROM transfer CROSS JOIN receipt ON receipt.transfer = id
		WHERE ?1 IN (0, job) AND (?2 = '' OR name GLOB ?2) ORDER BY at, address, host`,
		filter.Job, strings.ReplaceAll(filter.Name, "[", "[[]"))
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		var r control.Receipt
		var receiver, at int64
		var address string
		err := rows.Scan(&r.Job, &r.Name, &r.Ticket, &receiver, &r.Host, &address, &r.Outcome, &r.Detail, &at)
		r.Receiver, r.At = fmt.Sprintf("%016x", uint64(receiver)), time.UnixMilli(at).UTC()
		r.Address, _ = netip.ParseAddr(address) // an absent machine has none
		receipts = append(receipts, r)
		return err
	})
	return receipts, err
}
