package client

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/wire"
)

const historyVersion = 1

// history remembers when the newest signed push of each name was made. The file only ever gains lines,
// each a JSON object, so a crash can spoil no more than the last.
type history struct {
	path   string
	mu     sync.Mutex
	newest map[string]time.Time
}

type historyLine struct {
	Version int       `json:"version"`
	Name    string    `json:"name"`
	Issued  time.Time `json:"issued"`
}

// openHistory reads the history for a receiving folder.
func openHistory(path, dir string) (*history, error) {
	if path == "" {
		absolute, absErr := filepath.Abs(dir)
		state, err := disk.StateDir()
		err = errors.Join(err, absErr)
		if err != nil {
			return nil, fmt.Errorf("no folder for the history of signed pushes (%w); name a file with --history", err)
		}
		sum := sha256.Sum256([]byte(absolute))
		path = filepath.Join(state, fmt.Sprintf("history-%x.jsonl", sum[:8]))
	}
	h := &history{path: path, newest: map[string]time.Time{}}
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, h.explain(err)
	}
	for raw := range strings.Lines(string(text)) {
		var line historyLine
		if json.Unmarshal([]byte(raw), &line) == nil && line.Issued.After(h.newest[line.Name]) {
			h.newest[line.Name] = line.Issued
		}
		if line.Version > historyVersion {
			return nil, h.explain(errors.New("a later release wrote it"))
		}
	}
	// Tried now, since a listener that cannot remember is open to replays.
	return h, h.append(nil)
}

func (h *history) explain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the history of signed pushes, %s: %w; name another file with --history", h.path, err)
}

func (h *history) append(line []byte) error {
	if err := os.MkdirAll(filepath.Dir(h.path), 0o700); err != nil {
		return h.explain(err)
	}
	file, err := os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return h.explain(err)
	}
	_, err = file.Write(line)
	return h.explain(errors.Join(err, file.Sync(), file.Close()))
}

// check refuses a push that is older than one of the same name that was taken. A nil history refuses nothing.
func (h *history) check(t *wire.Ticket) error {
	if h == nil || !t.Issued.Before(h.newestOf(t.Name)) {
		return nil
	}
	return fmt.Errorf("it was signed at %v, before a version that is here, "+
		"so it is a replay or its sender's clock is wrong", t.Issued.UTC().Format(time.RFC3339))
}

func (h *history) newestOf(name string) time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.newest[name]
}

// add is for one goroutine to call.
func (h *history) add(t *wire.Ticket) error {
	if h == nil || !t.Issued.After(h.newestOf(t.Name)) {
		return nil
	}
	h.mu.Lock()
	h.newest[t.Name] = t.Issued
	h.mu.Unlock()
	line, err := json.Marshal(historyLine{historyVersion, t.Name, t.Issued.UTC()})
	if err != nil {
		return h.explain(err)
	}
	return h.append(append(append([]byte{'\n'}, line...), '\n'))
}
