package client

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file remembers the pushes that a listener has taken, so that the next process takes none of them again,
// and none that is older than what it would replace. docs/reference/stored-formats.md gives the format.

const (
	takenVersion = 1
	// keptLines are left when the file has grown to twice as many.
	keptLines = 8192
	// takenLife is how long a file that nobody adds to is kept.
	takenLife = 90 * 24 * time.Hour
	// classicLife is short, since a CFTP source may use a ticket again for other content.
	classicLife = time.Hour
	// ageSlack covers the delays that make two pushes' ages unfit to be compared.
	ageSlack = time.Second
)

// takenLine is a push that has been delivered or, without Done, is about to get its name.
type takenLine struct {
	Version  int             `json:"version"`
	Serial   string          `json:"serial"`
	Name     string          `json:"name"`
	Output   string          `json:"output,omitempty"` // the path of a listener that takes one push
	Sender   netip.Addr      `json:"sender"`
	Issued   time.Time       `json:"issued,omitzero"` // by the sender's clock
	Made     time.Time       `json:"made"`            // the same moment by ours
	Done     time.Time       `json:"done,omitzero"`
	Path     string          `json:"path,omitempty"`
	Identity wire.ReceiverID `json:"identity,string"`
	Parent   int             `json:"parent"` // the process that started the listener
}

func takenLineFor(now time.Time, t *wire.Ticket, sender netip.Addr) takenLine {
	return takenLine{
		Version: takenVersion, Serial: hex.EncodeToString(t.Serial[:]), Name: t.Name, Sender: sender,
		Issued: t.Issued.UTC(), Made: now.Add(-t.Age).UTC(), Parent: os.Getppid(),
	}
}

// olderThan goes by our own clock, so that senders need not agree on the time. The sender's settles what ours cannot:
// two pushes close together, or a clock here that has been set back.
func (l takenLine) olderThan(other takenLine, now time.Time) bool {
	if l.Issued.IsZero() || l.Serial == other.Serial {
		return false
	}
	if lead := other.Made.Sub(l.Made); lead.Abs() > ageSlack && !other.Made.After(now) {
		return lead > 0
	}
	return l.Sender == other.Sender && l.Issued.Before(other.Issued)
}

type takenName struct{ output, name string }

// takenLog is the pushes that were taken. It is safe for concurrent use. With no path it lasts only for this process.
type takenLog struct {
	path string

	mu     sync.Mutex
	lines  []takenLine
	newest map[takenName]int // among the lines
	undone map[takenName]bool
	had    map[string]takenLine // by serial: what earlier processes delivered
}

// openTaken reads what is remembered under a key. What it returns works also with an error.
func openTaken(key wire.ReceiverID) (*takenLog, error) {
	dir, err := disk.WritableStateDir()
	if err != nil {
		return newTaken("", nil, 0), err
	}
	expireTaken(dir)
	path := filepath.Join(dir, fmt.Sprintf("taken-%016x.jsonl", uint64(key)))
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return newTaken(path, text, os.Getppid()), err
}

func expireTaken(dir string) {
	paths, _ := fs.Glob(os.DirFS(dir), "taken-*.json*") // the pattern is valid
	for _, name := range paths {
		if info, err := os.Stat(filepath.Join(dir, name)); err == nil && time.Since(info.ModTime()) > takenLife {
			_ = os.Remove(filepath.Join(dir, name)) // it only takes up room
		}
	}
}

func parseTaken(text []byte) (lines []takenLine) {
	for raw := range bytes.Lines(text) {
		var line takenLine
		if json.Unmarshal(raw, &line) == nil && line.Version == takenVersion {
			lines = append(lines, line)
		}
	}
	return lines
}

func newTaken(path string, text []byte, parent int) *takenLog {
	m := &takenLog{path: path, lines: parseTaken(text), had: map[string]takenLine{}}
	m.index()
	// Another script that took the same push as ours did runs beside it, and what it goes on to take is not ours.
	ours, beside := map[string]bool{}, map[int]bool{}
	done := slices.DeleteFunc(slices.Clone(m.lines), func(line takenLine) bool { return line.Done.IsZero() })
	for _, line := range done {
		ours[line.Serial] = ours[line.Serial] || line.Parent == parent
	}
	for _, line := range done {
		beside[line.Parent] = beside[line.Parent] || line.Parent != parent && ours[line.Serial]
	}
	for _, line := range done {
		if !beside[line.Parent] {
			m.had[line.Serial] = line
		}
	}
	return m
}

func (m *takenLog) index() {
	m.newest, m.undone = map[takenName]int{}, map[takenName]bool{}
	for at := range m.lines {
		m.note(at)
	}
}

// note takes the last line for the newest, since no older push is let through.
func (m *takenLog) note(at int) {
	line := m.lines[at]
	name := takenName{line.Output, line.Name}
	delete(m.undone, name)
	if line.Done.IsZero() {
		m.undone[name] = true
	}
	if !line.Issued.IsZero() {
		m.newest[name] = at
	}
}

// find returns how an earlier process delivered a push.
func (m *takenLog) find(t *wire.Ticket) (line takenLine, ok bool) {
	line, ok = m.had[hex.EncodeToString(t.Serial[:])]
	return line, ok
}

// unfinished reports whether the last push with a line's name was given its place, and was not done.
func (m *takenLog) unfinished(line takenLine) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.undone[takenName{line.Output, line.Name}]
}

// sync is for a line that must outlast a power cut.
func (m *takenLog) sync() error {
	if m.path == "" {
		return nil
	}
	file, err := os.OpenFile(m.path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// checkOrder refuses a push that is older than the one that it would replace.
func (m *takenLog) checkOrder(line takenLine) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if at, ok := m.newest[takenName{line.Output, line.Name}]; ok && line.olderThan(m.lines[at], time.Now()) {
		return fmt.Errorf("a later push of it, from %v, is here already; to go back to this version, send it again",
			m.lines[at].Sender)
	}
	return nil
}

// add is for one goroutine to call.
// It does not sync: a killed process loses nothing, and a power cut only the last lines.
func (m *takenLog) add(line takenLine) error {
	m.mu.Lock()
	m.lines = append(m.lines, line)
	m.note(len(m.lines) - 1)
	full := len(m.lines) >= 2*keptLines
	if full {
		m.lines = slices.Clone(m.lines[len(m.lines)-keptLines:])
		m.index()
	}
	m.mu.Unlock()
	if m.path == "" {
		return nil
	}
	if err := appendLines(m.path, line); err != nil || !full {
		return err
	}
	return trimTaken(m.path)
}

// trimTaken reads the file afresh, since other listeners add to it too.
func trimTaken(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	lines, fresh := parseTaken(text), path+"."+rand.Text()
	defer os.Remove(fresh) //nolint:errcheck // it is gone if all went well
	if err := appendLines(fresh, lines[max(len(lines)-keptLines, 0):]...); err != nil {
		return err
	}
	return os.Rename(fresh, path)
}

func appendLines(path string, lines ...takenLine) error {
	text := bytes.NewBufferString("\n") // in case a crash cut the last line short
	for _, line := range lines {
		if err := json.NewEncoder(text).Encode(line); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text.Bytes())
	return errors.Join(err, file.Close())
}
