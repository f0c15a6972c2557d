package nakagg

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Receipt is how a transfer ended at one receiver.
type Receipt struct {
	Ticket   uint32
	Receiver wire.ReceiverID
	Host     string
	Address  netip.Addr
	Outcome  string
	Detail   string
	At       time.Time
}

// A receipt belongs to the latest transfer with its ticket, which an earlier process may have made.
// A repeated receipt keeps its first time. One that says something new replaces the old, but a delivery stands,
// and the failure that a cancelled push causes is not the receiver's.
const insertReceipt = `INSERT INTO receipt
	SELECT id, ?2, ?3, ?4, ?5, ?6, ?7 FROM transfer WHERE ticket = ?1 ORDER BY created DESC LIMIT 1
	ON CONFLICT DO UPDATE SET host = excluded.host, address = excluded.address, outcome = excluded.outcome,
		detail = excluded.detail, at = excluded.at
	WHERE outcome NOT IN (excluded.outcome, 'delivered') AND (outcome, excluded.outcome) <> ('cancelled', 'failed')`

const insertUnconfirmed = `INSERT INTO receipt
	SELECT id, ?2, ?3, ?4, ?5, ?6, ?7 FROM transfer WHERE ticket = ?1 ORDER BY created DESC LIMIT 1
	ON CONFLICT DO NOTHING`

func (a *Aggregator) storeReceipt(query string, r Receipt) {
	address, _ := r.Address.MarshalText() // empty for a machine that was never heard
	a.exec(query, r.Ticket, int64(r.Receiver), r.Host, string(address), r.Outcome, r.Detail, r.At.UnixMilli())
}
