package watch

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"

	"github.com/mattn/go-sqlite3"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// docs/reference/stored-formats.md gives the format.
const (
	stateVersion = 1
	schema       = `
		CREATE TABLE IF NOT EXISTS sent (
			name TEXT PRIMARY KEY, size INTEGER NOT NULL, modified INTEGER NOT NULL, changed INTEGER NOT NULL,
			inode INTEGER NOT NULL, block_size INTEGER NOT NULL, stripe_blocks INTEGER NOT NULL, root BLOB NOT NULL
		) WITHOUT ROWID;
		CREATE TABLE IF NOT EXISTS list (page BLOB NOT NULL);
		PRAGMA user_version = 1;`
	namesAtOnce = 1024
)

// State is what a watcher has sent, in a database that only one process can have open. It is safe for concurrent use.
type State struct {
	db   *sql.DB
	path string
}

// stateError stops the watcher, which could otherwise send a file again and again.
type stateError struct{ error }

// sentFile is a row. The zero value is of no file.
type sentFile struct {
	version disk.Version
	layout  wire.Layout
	root    wire.Hash
}

func (s sentFile) isOf(v disk.Version) bool {
	return s.mayBeOf(v) && s.version.Changed == v.Changed && s.version.Inode == v.Inode
}

// mayBeOf reports whether only the content can tell.
func (s sentFile) mayBeOf(v disk.Version) bool {
	return s.layout.Check() == nil && s.version.Size == v.Size && s.version.Modified == v.Modified
}

// OpenState makes the file if need be.
func OpenState(path string) (*State, error) {
	s := &State{path: path}
	if err := s.open(); err != nil {
		if s.db != nil {
			s.db.Close()
		}
		if cause, ok := errors.AsType[sqlite3.Error](err); ok && cause.Code == sqlite3.ErrBusy {
			return nil, errors.New("another process is watching this folder; stop it, or give this one its own --state")
		}
		return nil, s.explain(err)
	}
	return s, nil
}

func (s *State) open() error {
	if err := os.MkdirAll(filepath.Dir(s.path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(s.path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	file.Close()
	// A power cut may lose the last rows, whose files are then sent again.
	address := url.URL{Scheme: "file", Path: filepath.ToSlash(s.path),
		RawQuery: "_locking_mode=EXCLUSIVE&_journal_mode=WAL&_synchronous=NORMAL&_busy_timeout=1000"}
	s.db, err = sql.Open("sqlite3", address.String())
	if err != nil {
		return err
	}
	s.db.SetMaxOpenConns(1)
	var version int
	if err := s.db.QueryRow("PRAGMA user_version").Scan(&version); err != nil {
		return err
	}
	if version > stateVersion {
		return errors.New("a later release wrote it")
	}
	_, err = s.db.Exec(schema)
	return err
}

// Close closes the file.
func (s *State) Close() error {
	return s.explain(s.db.Close())
}

func (s *State) explain(err error) error {
	if err == nil {
		return nil
	}
	return stateError{fmt.Errorf("the record of sent files, %s: %w; make room for it, or remove it to send all again",
		s.path, err)}
}

func (s *State) find(name string) (sent sentFile, _ error) {
	var inode int64
	var root []byte
	v, l := &sent.version, &sent.layout
	const query = "SELECT size, modified, changed, inode, block_size, stripe_blocks, root FROM sent WHERE name = ?"
	err := s.db.QueryRow(query, name).Scan(&v.Size, &v.Modified, &v.Changed, &inode, &l.BlockSize, &l.StripeBlocks, &root)
	if errors.Is(err, sql.ErrNoRows) {
		return sentFile{}, nil
	}
	v.Inode, l.Size = uint64(inode), v.Size
	copy(sent.root[:], root)
	return sent, s.explain(err)
}

func (s *State) record(name string, sent sentFile) error {
	v, l := sent.version, sent.layout
	_, err := s.db.Exec("REPLACE INTO sent VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
		name, v.Size, v.Modified, v.Changed, int64(v.Inode), l.BlockSize, l.StripeBlocks, sent.root[:])
	return s.explain(err)
}

func (s *State) forget(name string) error {
	_, err := s.db.Exec("DELETE FROM sent WHERE name = ?", name)
	return s.explain(err)
}

// namesAfter returns the next few names, in order.
func (s *State) namesAfter(last string) (found []string, _ error) {
	rows, err := s.db.Query("SELECT name FROM sent WHERE name > ? ORDER BY name LIMIT ?", last, namesAtOnce)
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		found = append(found, "")
		return rows.Scan(&found[len(found)-1])
	})
	return found, s.explain(err)
}

// List returns the pages that SaveList was last given.
func (s *State) List() (pages []*wire.SentList, _ error) {
	rows, err := s.db.Query("SELECT page FROM list ORDER BY rowid")
	err = store.EachRow(rows, err, func(rows *sql.Rows) error {
		var packet []byte
		err := rows.Scan(&packet)
		message, _ := new(native.Codec).Decode(packet) // a damaged page is left out
		if page, ok := message.(*wire.SentList); ok {
			pages = append(pages, page)
		}
		return err
	})
	return pages, s.explain(err)
}

// SaveList keeps a one-way sender's list for its next process.
func (s *State) SaveList(pages []*wire.SentList) error {
	return s.explain(store.InTransaction(s.db, func(tx *sql.Tx) error {
		_, err := tx.Exec("DELETE FROM list")
		for i := 0; i < len(pages) && err == nil; i++ {
			_, err = tx.Exec("INSERT INTO list VALUES (?)", new(native.Codec).Append(nil, pages[i]))
		}
		return err
	}))
}
