package jobs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk"
)

const defaultSpoolLimit = 64 << 30

// spool is the folder of submitted files' copies.
type spool struct {
	dir   string
	limit int64
	keep  time.Duration

	mu     sync.Mutex
	used   int64
	copies map[string]*spooled // by path
}

type spooled struct {
	size  int64
	jobs  int       // that have not ended
	ended time.Time // when the last of the others did
}

// openSpool deletes what none of the jobs needs, such as what a crash left behind.
func openSpool(dir string, limit int64, keep time.Duration, jobs []*Job) (*spool, error) {
	s := &spool{dir: dir, limit: limit, keep: keep, copies: map[string]*spooled{}}
	for _, job := range jobs {
		if job.Served != "" {
			continue
		}
		job.Spooled = s.pathFor(job)
		if _, err := os.Stat(job.Spooled); err != nil && !job.Ended.IsZero() {
			continue
		}
		c := s.copies[job.Spooled]
		if c == nil {
			c = &spooled{size: job.Size}
			s.copies[job.Spooled], s.used = c, s.used+job.Size
		}
		if job.Ended.IsZero() {
			c.jobs++
		} else if job.Ended.After(c.ended) {
			c.ended = job.Ended
		}
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	if err := syncFolder(filepath.Dir(dir)); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); s.copies[path] == nil {
			s.remove(path)
		}
	}
	s.makeRoom(0) // the limit may have been lowered
	return s, err
}

// pathFor names a job's copy. A job that is sent again has an origin that extends the first one's, and shares its copy.
func (s *spool) pathFor(job *Job) string {
	first, _, _ := strings.Cut(job.Origin, ".")
	return filepath.Join(s.dir, first)
}

// reserve makes room for a copy to be that large.
func (s *spool) reserve(path string, size int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.copies[path]
	if c == nil {
		c = &spooled{jobs: 1}
		s.copies[path] = c
	}
	more := max(size-c.size, 0)
	if more > 0 && !s.makeRoom(more) {
		return control.Refuse(http.StatusRequestEntityTooLarge,
			"the spool's limit of %s would be passed; "+
				"put the file under the served folder, where it needs no copy, or raise serve's --spool-limit",
			display.Size(s.limit))
	}
	c.size += more
	s.used += more
	return nil
}

// makeRoom deletes the copies of ended jobs, oldest first, and none if that would not be enough.
func (s *spool) makeRoom(size int64) bool {
	free := s.limit - s.used
	if size <= free {
		return true
	}
	var spare []string
	for path, c := range s.copies {
		if c.jobs == 0 {
			spare, free = append(spare, path), free+c.size
		}
	}
	if size > free {
		return false
	}
	slices.SortFunc(spare, func(a, b string) int { return s.copies[a].ended.Compare(s.copies[b].ended) })
	for ; size > s.limit-s.used; spare = spare[1:] {
		s.drop(spare[0])
	}
	return true
}

func (s *spool) has(path string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.copies[path] != nil
}

// retain keeps a copy for one more job, unless it has gone.
func (s *spool) retain(path string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.copies[path]
	if c != nil {
		c.jobs++
	}
	return c != nil
}

// release says that a job no longer needs its copy.
func (s *spool) release(path string, ended time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.copies[path]; c != nil {
		c.jobs, c.ended = c.jobs-1, ended
		if c.jobs == 0 && s.keep == 0 {
			s.drop(path)
		}
	}
}

func (s *spool) expire(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path, c := range s.copies {
		if c.jobs == 0 && now.Sub(c.ended) >= s.keep {
			s.drop(path)
		}
	}
}

func (s *spool) remove(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if path != "" {
		s.drop(path)
	}
}

func (s *spool) drop(path string) {
	_ = os.Remove(path) // the next start tries again
	if c := s.copies[path]; c != nil {
		s.used -= c.size
		delete(s.copies, path)
	}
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
func (s *spool) store(path string, about control.File, content io.Reader) error {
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
		return control.Refuse(http.StatusBadRequest,
			"%s came cut short, or changed its size; submit it again once it is complete", about.Name)
	}
	if err != nil {
		return fmt.Errorf("copying %s to the spool: %w", about.Name, err)
	}
	return cmp.Or(os.Chtimes(path, time.Time{}, about.Modified), file.Sync(), syncFolder(s.dir))
}

func syncFolder(path string) error {
	root, err := os.OpenRoot(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil // it may be written, but not opened
	} else if err != nil {
		return err
	}
	defer root.Close()
	return disk.SyncDir(root, ".")
}
