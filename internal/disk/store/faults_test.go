package store

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// lockedPair opens a database that another connection is writing to.
func lockedPair(t *testing.T) (write func() error, holder *sql.Tx) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "state.db")
	other, err := Open(path)
	must(t, err)
	t.Cleanup(func() { other.Close() })
	holder, err = other.Begin()
	must(t, err)
	t.Cleanup(func() { _ = holder.Rollback() })
	db, err := Open(path)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	_, err = db.Exec(`PRAGMA busy_timeout = 1`)
	must(t, err)
	return func() error { return SetRetention(db, time.Hour) }, holder
}

func TestWorkIsRepeatedUntilTheLockGoes(t *testing.T) {
	write, holder := lockedPair(t)
	waits := 0
	must(t, WhileLocked(LockTimeout, write, func() bool {
		waits++
		if waits == 3 {
			must(t, holder.Rollback())
		}
		return true
	}))
	if waits != 3 {
		t.Errorf("waited %d times, want 3", waits)
	}
}

func TestALockThatStaysIsNamed(t *testing.T) {
	write, _ := lockedPair(t)
	for timeout, again := range map[time.Duration]bool{50 * time.Millisecond: true, time.Hour: false} {
		text := fmt.Sprint(Explain("a.db", WhileLocked(timeout, write, func() bool { return again })))
		if !strings.Contains(text, "a.db: database is locked; close the program") {
			t.Errorf("got %q", text)
		}
	}
}
