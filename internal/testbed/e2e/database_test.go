package e2e

import (
	"bytes"
	"database/sql"
	"os"
	"strings"
	"testing"

	_ "github.com/mattn/go-sqlite3"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const stateFlag = "--state=state.db"

// otherProgram opens the server's database as somebody's SQL shell would, and runs statements there.
func otherProgram(t *testing.T, host *lab.Host, statements string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite3", at(host, "state.db"))
	must(t, err)
	t.Cleanup(func() { db.Close() })
	db.SetMaxOpenConns(1)
	_, err = db.Exec(statements)
	must(t, err)
	return db
}

func TestLockedDatabaseIsWaitedFor(t *testing.T) {
	const warning = "locked by another program"
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "served/a", 100*kibibyte)
	holder := otherProgram(t, lan.Server, `BEGIN EXCLUSIVE`)
	server := cfdpsrv(t, lan.Server, "serve", served, stateFlag).prints(warning)
	must(t, holder.Close())
	server.prints("serving")

	holder = otherProgram(t, lan.Server, `BEGIN IMMEDIATE`)
	gets := getEverywhere(t, lan, "a")
	eventually(t, "it warns of the second lock", func() bool { return strings.Count(server.Stderr(), warning) == 2 })
	must(t, holder.Close())
	wantEverywhere(t, lan, gets, "a", content)
	server.interrupt().succeeds()
}

func TestDamagedDatabaseIsNamed(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Server
	writeFile(t, host, "served/a", 100*kibibyte)
	serve(t, host, stateFlag).interrupt().succeeds()
	db := otherProgram(t, host, `PRAGMA wal_checkpoint(TRUNCATE)`)
	var page, size int
	must(t, db.QueryRow(`SELECT rootpage, page_size FROM sqlite_schema, pragma_page_size WHERE name = 'wanted_run'`).Scan(&page, &size))
	must(t, db.Close())
	state, err := os.ReadFile(at(host, "state.db"))
	must(t, err)

	// Damage to a table shows only once it is used.
	copy(state[(page-1)*size:], bytes.Repeat([]byte{0xEE}, size))
	must(t, os.WriteFile(at(host, "state.db"), state, 0o600))
	server := serve(t, host, stateFlag)
	cfdpcln(t, lan.Receivers[0], "get", "a")
	server.exits(exitFailure).prints("state.db", "it is damaged, so move it away")

	writeFile(t, host, "state.db", len(state))
	cfdpsrv(t, host, "serve", served, stateFlag).failsWith("state.db", "it is damaged, so move it away")
	cfdpsrv(t, host, "send", "served/a", stateFlag).failsWith("state.db", "it is damaged, so move it away")
}
