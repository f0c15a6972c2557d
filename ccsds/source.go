package ccsds

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/steady"
)

// ioSize is how much is read or written at once.
const ioSize = 128 << 10

// source is the content of an outgoing transaction.
type source interface {
	io.ReaderAt
	io.Closer
	// extent is how much there is to read, and whether that is all.
	extent() (size uint64, final bool, err error)
}

// readAhead turns a read for each PDU into one for many.
type readAhead struct {
	first  uint64
	buffer []byte
}

// read returns up to limit bytes from the start of a range, and reads nothing outside it.
func (r *readAhead) read(from io.ReaderAt, within blockmap.Range, limit int) ([]byte, error) {
	length := min(within.Len(), uint64(limit))
	if within.First < r.first || within.First+length > r.first+uint64(len(r.buffer)) {
		run := min(within.Len(), ioSize)
		if uint64(cap(r.buffer)) < run {
			r.buffer = make([]byte, run)
		}
		r.first, r.buffer = within.First, r.buffer[:run]
		if _, err := from.ReadAt(r.buffer, int64(r.first)); err != nil {
			r.buffer = nil
			return nil, err
		}
	}
	return r.buffer[within.First-r.first:][:length], nil
}

type memorySource struct{ *bytes.Reader }

func inMemory(content []byte) source { return memorySource{bytes.NewReader(content)} }

func (memorySource) Close() error { return nil }

func (m memorySource) extent() (uint64, bool, error) { return uint64(m.Size()), true, nil }

// fileVersion is a file as it was when it was put. It is stored.
type fileVersion struct {
	Root     string `json:"root,omitempty"` // the folder that Name may not leave, if a peer chose it
	Name     string `json:"name"`
	Size     int64  `json:"size"`
	Modified int64  `json:"modified_ns"`

	// exact also shows a rewrite that keeps the size and sets the time back. It is not stored, so a restart leaves nil.
	exact *disk.Version
}

func (v *fileVersion) matches(now disk.Version) bool {
	return now.Size == v.Size && now.Modified == v.Modified && (v.exact == nil || v.exact.SameContent(now))
}

func (v *fileVersion) path() string {
	return filepath.Join(v.Root, v.Name)
}

// readNonblocking keeps a named pipe from holding up the open.
const readNonblocking = os.O_RDONLY | syscall.O_NONBLOCK

func (v *fileVersion) openFile() (*os.File, error) {
	if v.Root == "" {
		return os.OpenFile(v.Name, readNonblocking, 0)
	}
	root, err := os.OpenRoot(v.Root)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return root.OpenFile(v.Name, readNonblocking, 0)
}

func findVersion(root, name string) (*fileVersion, error) {
	v := &fileVersion{Root: root, Name: name}
	file, err := v.openFile()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file; "+
			"CCSDS CFDP carries one file at a time, so send an archive of a folder", v.path())
	}
	exact := disk.VersionOf(info)
	v.Size, v.Modified, v.exact = exact.Size, exact.Modified, &exact
	return v, nil
}

func (v *fileVersion) open() (source, error) {
	if v == nil {
		return nil, errors.New("its content was not a file, and was lost when the entity stopped")
	}
	file, err := v.openFile()
	if err != nil {
		return nil, err
	}
	watched, err := steady.Watch(file)
	if err != nil {
		return nil, err
	}
	s := fileSource{steady.Confirming(watched, v.Size), watched, v}
	if info, err := file.Stat(); err != nil || !v.matches(disk.VersionOf(info)) {
		watched.Close()
		return nil, cmp.Or(err, s.changed())
	}
	return s, nil
}

type fileSource struct {
	content io.ReaderAt
	file    io.Closer
	version *fileVersion
}

func (s fileSource) Close() error { return s.file.Close() }

func (s fileSource) changed() error {
	return fmt.Errorf("%s changed while it was being sent; put it again", s.version.path())
}

func (s fileSource) ReadAt(into []byte, offset int64) (int, error) {
	n, err := s.content.ReadAt(into, offset)
	if errors.Is(err, steady.ErrChanged) {
		err = s.changed()
	}
	return n, err
}

func (s fileSource) extent() (uint64, bool, error) { return uint64(s.version.Size), true, nil }

// maxReadAhead is how far a stream is read beyond what has been sent.
const maxReadAhead = 16 << 20

// streamSource is content of unknown length. It is kept in a temporary file, for NAKs to be served from.
type streamSource struct {
	file *os.File

	mu           sync.Mutex
	changed      sync.Cond
	size, wanted int64
	end          error // why the stream ended; io.EOF if all went well
}

func newStreamSource() (*streamSource, error) {
	file, err := disk.ScratchFile()
	s := &streamSource{file: file}
	s.changed.L = &s.mu
	return s, err
}

// fill copies the stream until it ends or the source is closed, and calls grown after each step.
func (s *streamSource) fill(from io.Reader, grown func()) {
	buffer := make([]byte, ioSize)
	for more := true; more; {
		n, readErr := from.Read(buffer)
		n, writeErr := s.file.Write(buffer[:n])
		s.mu.Lock()
		s.size, s.end = s.size+int64(n), cmp.Or(s.end, writeErr, readErr)
		grown()
		for s.end == nil && s.size > s.wanted+maxReadAhead {
			s.changed.Wait()
		}
		more = s.end == nil
		s.mu.Unlock()
	}
}

func (s *streamSource) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.changed.Signal()
}

func (s *streamSource) ReadAt(into []byte, offset int64) (int, error) {
	s.update(func() { s.wanted = max(s.wanted, offset) })
	return s.file.ReadAt(into, offset)
}

func (s *streamSource) Close() error {
	s.update(func() { s.end = os.ErrClosed })
	return s.file.Close()
}

func (s *streamSource) extent() (uint64, bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.end != nil && s.end != io.EOF { //nolint:errorlint // readers return it bare, and a wrapped one is a failure
		return 0, false, fmt.Errorf("reading the stream: %w", s.end)
	}
	return uint64(s.size), s.end != nil, nil
}
