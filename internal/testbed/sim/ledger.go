package sim

import (
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Ledger is what a host's listeners have said of one-way senders. It survives a restart.
type Ledger struct {
	Misses   []Miss
	Unlisted int
	Silences []bool // true for a sender that fell silent, and false for its return

	host    *Host
	records []receiver.RunRecord
}

// Miss is a push that was reported.
type Miss struct {
	Name   string
	Serial wire.Serial
	Why    error
}

// Lacks implements receiver.Bookkeeper.
func (l *Ledger) Lacks(t *wire.Ticket) bool {
	program := l.host.Program
	return t == nil || program == nil || program.Wants(t) && !program.Had(t)
}

// MissedUnheard implements receiver.Bookkeeper.
func (l *Ledger) MissedUnheard(t *wire.Ticket, _ netip.AddrPort) {
	l.add(t, receiver.ErrUnheard)
}

func (l *Ledger) add(t *wire.Ticket, why error) {
	l.Misses = append(l.Misses, Miss{t.Name, t.Serial, why})
}

// MissedUnlisted implements receiver.Bookkeeper.
func (l *Ledger) MissedUnlisted(count int, _ netip.AddrPort) {
	l.Unlisted += count
}

// SenderSilent implements receiver.Bookkeeper.
func (l *Ledger) SenderSilent(_ netip.AddrPort, silent bool, _ time.Duration) {
	l.Silences = append(l.Silences, silent)
}

// Record implements receiver.Bookkeeper.
func (l *Ledger) Record(records []receiver.RunRecord) {
	l.records = records
}
