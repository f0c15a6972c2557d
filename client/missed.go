package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file tells a listener's caller what one-way senders have sent and it lacks, and keeps the receiver's ledger
// from one process to the next. docs/reference/stored-formats.md gives the format.

const ledgerVersion = 1

// ErrUnheard is why a push is Missed that was not heard at all.
var ErrUnheard = receiver.ErrUnheard

type storedLedger struct {
	Version int         `json:"version"`
	Runs    []storedRun `json:"runs"`
}

type storedRun struct {
	Run     wire.RunID  `json:"run,string"`
	Settled [][2]uint32 `json:"settled"` // the first place and the last
}

// bookkeeper implements receiver.Bookkeeper. The receiver calls it under the session's mutex.
type bookkeeper struct {
	listener *listener
	path     string // empty if nothing is stored
}

// keepLedger comes after openTaken. Only a folder is meant to have all that is sent, so only that has a stored ledger.
func (l *listener) keepLedger() {
	b := bookkeeper{listener: l}
	var earlier []receiver.RunRecord
	if l.dir != "" && l.taken.path != "" {
		b.path = ledgerPath(l.taken.path)
		text, err := os.ReadFile(b.path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			l.warnCannotRemember(err)
		}
		earlier = parseLedger(text)
	}
	l.session.receiver.KeepLedger(b, earlier)
}

func ledgerPath(takenPath string) string {
	return takenPath[:len(takenPath)-len(filepath.Ext(takenPath))] + ".lists.json"
}

func parseLedger(text []byte) (records []receiver.RunRecord) {
	var stored storedLedger
	if json.Unmarshal(text, &stored) != nil || stored.Version != ledgerVersion {
		return nil
	}
	for _, run := range stored.Runs {
		record := receiver.RunRecord{Run: run.Run}
		for _, places := range run.Settled {
			if first, last := uint64(places[0]), uint64(places[1]); first <= last {
				record.Settled = append(record.Settled, blockmap.Range{First: first, End: last + 1})
			}
		}
		records = append(records, record)
	}
	return records
}

func (b bookkeeper) Lacks(t *wire.Ticket) bool {
	l := b.listener
	if l.dir == "" || t == nil {
		return l.dir != ""
	}
	_, had := l.taken.find(t)
	return !had && l.isForUs(t)
}

func (b bookkeeper) MissedUnheard(t *wire.Ticket, from netip.AddrPort) {
	b.listener.session.notify(Event{Kind: Missed, File: fileOf(t, from), Err: ErrUnheard, Count: 1})
}

func (b bookkeeper) MissedUnlisted(count int, from netip.AddrPort) {
	b.listener.session.notify(Event{Kind: MissedUnlisted, File: File{Server: from}, Count: count})
}

func (b bookkeeper) SenderSilent(from netip.AddrPort, silent bool, unheardFor time.Duration) {
	e := Event{Kind: SenderBack, File: File{Server: from, Elapsed: unheardFor}}
	if silent {
		e.Kind = SenderSilent
	}
	b.listener.session.notify(e)
}

// Record stores after the events that are waiting, so that a crash repeats a report and loses none.
func (b bookkeeper) Record(records []receiver.RunRecord) {
	if b.path == "" {
		return
	}
	b.listener.session.afterEvents(func() {
		if err := writeLedger(b.path, records); err != nil {
			b.listener.warned.Do(func() { b.listener.warnCannotRemember(err) })
		}
	})
}

func writeLedger(path string, records []receiver.RunRecord) error {
	stored := storedLedger{Version: ledgerVersion}
	for _, record := range records {
		run := storedRun{Run: record.Run}
		for _, places := range record.Settled {
			run.Settled = append(run.Settled, [2]uint32{uint32(places.First), uint32(places.End - 1)})
		}
		stored.Runs = append(stored.Runs, run)
	}
	text, err := json.Marshal(stored)
	if err == nil {
		err = disk.ReplaceFile(path, text)
	}
	if err != nil {
		return fmt.Errorf("storing what senders have listed: %w", err)
	}
	return nil
}
