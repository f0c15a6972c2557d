package sender

import (
	"database/sql"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// Progress is what the database has of a push that an earlier process began.
type Progress struct {
	receipts []nakagg.Receipt
}

// ReadProgress returns nil unless an earlier process began to send this version of the file. Where the queue does
// not know that it was begun, a receipt shows it. This waits for the disk, so the engine never calls it.
func ReadProgress(db *sql.DB, file *ticket.File, begun bool) (*Progress, error) {
	id, known, earlier := transferID(file), false, new(Progress)
	err := db.QueryRow(`SELECT EXISTS (SELECT 1 FROM transfer WHERE id = ?)`, id).Scan(&known)
	if err != nil || !known {
		return nil, err
	}
	rows, err := db.Query(`SELECT receiver, host, address, outcome, detail, at FROM receipt
		WHERE transfer = ? AND outcome NOT IN (?, ?, ?)`, id, Silent, Cancelled, Absent)
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		var r nakagg.Receipt
		var receiver, at int64
		var address string
		err := rows.Scan(&receiver, &r.Host, &address, &r.Outcome, &r.Detail, &at)
		r.Receiver, r.At = wire.ReceiverID(receiver), time.UnixMilli(at)
		r.Address, _ = netip.ParseAddr(address) // it is only shown
		earlier.receipts = append(earlier.receipts, r)
		return err
	})
	if err != nil || !begun && len(earlier.receipts) == 0 {
		return nil, err
	}
	return earlier, nil
}
