package control

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/cli"
)

const defaultSpoolLimit = 64 << 30

// spool is the folder of submitted files' copies.
type spool struct {
	dir   string
	limit int64

	mu    sync.Mutex
	used  int64
	sizes map[string]int64 // by path
}

// openSpool deletes what a crash left behind that none of the jobs needs.
func openSpool(dir string, limit int64, jobs []*Job) (*spool, error) {
	s := &spool{dir: dir, limit: limit, sizes: map[string]int64{}}
	for _, job := range jobs {
		if job.Served == "" {
			job.Spooled = filepath.Join(dir, job.Origin)
			s.sizes[job.Spooled], s.used = job.Size, s.used+job.Size
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	syncFolder(filepath.Dir(dir))
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if _, needed := s.sizes[path]; !needed {
			s.remove(path)
		}
	}
	return s, err
}

// reserve makes room for a copy to be that large.
func (s *spool) reserve(path string, size int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	more := max(size-s.sizes[path], 0)
	if more > 0 && more > s.limit-s.used {
		return refuse(http.StatusRequestEntityTooLarge,
			"the spool's limit of %s would be passed; put the file under the served folder, where it needs no copy, or raise serve's --spool-limit",
			cli.FormatSize(s.limit))
	}
	s.sizes[path] += more
	s.used += more
	return nil
}

func (s *spool) remove(path string) {
	if path == "" {
		return
	}
	_ = os.Remove(path) // the next start tries again
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= s.sizes[path]
	delete(s.sizes, path)
}

// spoolWriter counts what it writes against the limit.
type spoolWriter struct {
	spool   *spool
	file    *os.File
	written int64
}

func (w *spoolWriter) Write(p []byte) (int, error) {
	w.written += int64(len(p))
	if err := w.spool.reserve(w.file.Name(), w.written); err != nil {
		return 0, err
	}
	return w.file.Write(p)
}

// store returns once the copy is on the disk.
func (s *spool) store(path string, about File, content io.Reader) error {
	mode := os.FileMode(0o600)
	if about.Executable {
		mode = 0o700
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := io.Copy(&spoolWriter{spool: s, file: file}, content)
	if errors.Is(err, io.ErrUnexpectedEOF) || err == nil && about.Size != 0 && size != about.Size {
		return refuse(http.StatusBadRequest, "%s came cut short, or changed its size; submit it again once it is complete", about.Name)
	}
	if err != nil {
		return fmt.Errorf("copying %s to the spool: %w", about.Name, err)
	}
	defer syncFolder(s.dir)
	return cmp.Or(os.Chtimes(path, time.Time{}, about.Modified), file.Sync())
}

func syncFolder(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync() // not every system can
		dir.Close()
	}
}
