// Package secrets keeps a sender from handing out its keys and its state, under whatever name they are reached.
package secrets

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire/keys"
)

const (
	// Any file up to maxPlainKey may be a key, even in UTF-16 with a comment. Up to maxKeyFile it must look like one.
	minKey      = 60
	maxPlainKey = 512
	maxKeyFile  = 64 << 10
	// cacheFor lets a folder's listing share one check of the private files.
	cacheFor = 200 * time.Millisecond
)

// ErrWithheld is in every refusal.
var ErrWithheld = errors.New("never sent")

var (
	errKey     = fmt.Errorf("it holds a secret key, which is %w", ErrWithheld)
	errPrivate = fmt.Errorf("it is the sender's own state or secret, which is %w", ErrWithheld)
)

// Config says what a sender has to keep secret.
type Config struct {
	State   string   // the state file; SQLite's log and the spool are beside it
	Private []string // further files
	// Shared and Signing are the text of its keys. Without a shared key all is sent in the clear, so no secret key
	// may go. With one, others than these may, as when keys are changed.
	Shared, Signing string
}

// Guard is safe for concurrent use.
type Guard struct {
	state string
	paths []string
	own   [][]byte // nil if no key may go

	mu       sync.Mutex
	private  []privateFile
	cachedAt time.Time
}

type privateFile struct {
	path    string
	info    fs.FileInfo // nil if it does not exist
	content []byte      // of a small secret, so that a copy is known too
}

// New returns a guard. Keys that cannot be read are ignored.
func New(c Config) *Guard {
	paths := slices.DeleteFunc(slices.Clone(c.Private), func(path string) bool { return path == "" })
	g := &Guard{state: c.State, paths: paths}
	if shared, _ := keys.Parse(keys.Shared, c.Shared); shared != nil {
		signing, _ := keys.Parse(keys.Signing, c.Signing)
		g.own = [][]byte{shared, signing}
	}
	return g
}

func (g *Guard) privateFiles() []privateFile {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.cachedAt) < cacheFor {
		return g.private
	}
	var found []privateFile
	for _, path := range g.paths {
		p := privateFile{path: names.Resolve(path)}
		p.info, _ = os.Stat(path)
		if p.info != nil && p.info.Mode().IsRegular() && p.info.Size() <= maxKeyFile {
			p.content, _ = os.ReadFile(path)
		}
		found = append(found, p)
	}
	// These are never opened: closing any descriptor of the database would drop this process's locks on it.
	for _, suffix := range []string{"", "-wal", "-shm", "-journal", ".spool"} {
		if g.state != "" {
			p := privateFile{path: names.Resolve(g.state) + suffix}
			p.info, _ = os.Stat(p.path)
			found = append(found, p)
		}
	}
	g.private, g.cachedAt = found, time.Now()
	return found
}

// Check returns why a file or a folder must not be sent, or nil. The path is absolute, and has no links in it.
func (g *Guard) Check(path string, info fs.FileInfo) error {
	if err := g.CheckPlace(path, info); err != nil {
		return err
	}
	return g.CheckCopy(path, info)
}

// CheckPlace is Check for the private files themselves, and opens nothing.
func (g *Guard) CheckPlace(path string, info fs.FileInfo) error {
	for _, p := range g.privateFiles() {
		rest, under := strings.CutPrefix(path, p.path)
		if under && (rest == "" || os.IsPathSeparator(rest[0])) || p.info != nil && os.SameFile(p.info, info) {
			return errPrivate
		}
	}
	return nil
}

// CheckCopy is Check by content alone, for the copies that a sender keeps with its state.
func (g *Guard) CheckCopy(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() || !g.mayBeSecret(path, info.Size(), info.Mode()&0o044 == 0) {
		return nil
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil // sending it fails too, and says why
	}
	defer file.Close()
	return g.checkContent(file)
}

// CheckPart is CheckCopy for a file inside other content.
func (g *Guard) CheckPart(name string, content *io.SectionReader) error {
	if !g.mayBeSecret(name, content.Size(), false) {
		return nil
	}
	return g.checkContent(content)
}

// mayBeSecret avoids opening most files of a large folder.
func (g *Guard) mayBeSecret(name string, size int64, ownerOnly bool) bool {
	if size >= minKey && (size <= maxPlainKey || size <= maxKeyFile && (ownerOnly || strings.HasSuffix(name, ".key"))) {
		return true
	}
	sameSize := func(p privateFile) bool { return int64(len(p.content)) == size }
	return size > 0 && slices.ContainsFunc(g.privateFiles(), sameSize)
}

func (g *Guard) checkContent(r io.Reader) error {
	content, _ := io.ReadAll(io.LimitReader(r, maxKeyFile))
	sameContent := func(p privateFile) bool { return bytes.Equal(p.content, content) }
	if len(content) > 0 && slices.ContainsFunc(g.privateFiles(), sameContent) {
		return errPrivate
	}
	// A key is ASCII, so without its zeros it reads the same in UTF-16, and beside text in any other encoding.
	for _, key := range keys.SecretsIn(strings.NewReplacer("\x00", "", "\ufeff", "").Replace(string(content))) {
		if g.own == nil || slices.ContainsFunc(g.own, func(own []byte) bool { return bytes.Equal(own, key) }) {
			return errKey
		}
	}
	return nil
}
