package store

import (
	"bytes"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// addRun opens a state file, adds a row, and returns how many there then are.
func addRun(path string, id int) (rows int, err error) {
	db, err := open(path, time.Minute) // a slow disk must not count as a lock that stays
	if err != nil {
		return 0, err
	}
	defer db.Close()
	if _, err := db.Exec(`INSERT INTO wanted_run VALUES (?, '', 0, 1)`, id); err != nil {
		return 0, err
	}
	err = db.QueryRow(`SELECT count(*) FROM wanted_run, pragma_journal_mode WHERE journal_mode = 'wal'`).Scan(&rows)
	return rows, err
}

func TestFirstUseAndReopening(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("these names and modes are Unix's")
	}
	dir := t.TempDir()
	for _, path := range []string{
		dir + "/new/folder/state.db", dir + "/a b?mode=ro#%41&é:'.db", "/" + dir + "/slashes.db",
	} {
		for want := 1; want <= 2; want++ {
			if rows, err := addRun(path, want); err != nil || rows != want {
				t.Errorf("%s: %d rows, %v; want %d", path, rows, err, want)
			}
		}
		if info, err := os.Stat(path); err != nil || info.Size() == 0 || info.Mode().Perm() != 0o600 {
			t.Errorf("%s is not a private database: %v", path, err)
		}
	}
}

func TestConcurrentFirstUse(t *testing.T) {
	for range 5 {
		path := filepath.Join(t.TempDir(), "state.db")
		var group sync.WaitGroup
		for id := range 6 {
			group.Go(func() {
				if _, err := addRun(path, id); err != nil {
					t.Error(err)
				}
			})
		}
		group.Wait()
		if rows, err := addRun(path, 6); err != nil || rows != 7 {
			t.Errorf("%d rows, %v", rows, err)
		}
	}
}

func checkRefusedUntouched(t *testing.T, path, reason string) {
	t.Helper()
	before, err := os.ReadFile(path)
	must(t, err)
	db, err := Open(path)
	if err == nil {
		db.Close()
	}
	if text := fmt.Sprint(err); !strings.Contains(text, reason) || !strings.Contains(text, path) {
		t.Errorf("got %v, want the path and %q", err, reason)
	}
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the file that gives %q was changed: %v", reason, err)
	}
}

func TestOtherDatabasesAreRefusedUntouched(t *testing.T) {
	for setUp, reason := range map[string]string{
		`PRAGMA user_version = 99`:                        "later release",
		`CREATE TABLE notes (a)`:                          "another program's",
		`CREATE TABLE notes (a); PRAGMA user_version = 1`: "another program's",
	} {
		path := filepath.Join(t.TempDir(), "state.db")
		db, err := sql.Open("sqlite3", path)
		must(t, err)
		_, err = db.Exec(setUp)
		must(t, err)
		must(t, db.Close())
		checkRefusedUntouched(t, path, reason)
	}
}

func TestDamagedFilesAreRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	_, err := addRun(path, 1)
	must(t, err)
	must(t, os.Truncate(path, 5000))
	checkRefusedUntouched(t, path, "malformed")
	must(t, os.WriteFile(path, bytes.Repeat([]byte("text "), 1000), 0o600))
	checkRefusedUntouched(t, path, "not a database")
}
