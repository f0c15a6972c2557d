package watch

import (
	"fmt"
	"io"
	"os"

	"github.com/coherentcast/cfdp/internal/coding/digest"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/wire"
)

// job is what is done with one version of one file. Its errors wrap steady.ErrChanged if that version is gone.
type job struct {
	config  *Config
	remover *remover
	name    string
	version disk.Version
}

// start begins to send the file, unless it has been sent, and returns the rest of the work.
func (j job) start() (finish func() error, err error) {
	sent, err := j.config.State.find(j.name)
	switch {
	case err != nil:
		return nil, err
	case sent.isOf(j.version):
		return j.remove, nil
	case sent.mayBeOf(j.version):
		return func() error { return j.compare(sent) }, nil
	}
	wait, err := j.config.Send(j.name, j.open)
	return func() error {
		ticket, err := wait()
		if err != nil {
			return err
		}
		return j.conclude(sentFile{version: j.version, layout: ticket.Layout, root: ticket.Root})
	}, err
}

func (j job) open() (*os.File, error) {
	file, err := openRegular(j.config.Dir, j.name)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", steady.ErrChanged, err) // it could be opened a moment ago
	}
	if version, err := versionOf(file); err != nil || version != j.version {
		file.Close()
		return nil, steady.ErrChanged
	}
	return file, nil
}

// compare is for a file that may only have been given another owner or mode, or have been mounted again.
func (j job) compare(sent sentFile) error {
	file, err := j.open()
	if err != nil {
		return err
	}
	defer file.Close()
	root, err := rootOf(file, sent.layout)
	if err != nil || root != sent.root {
		return j.config.State.forget(j.name) // so that it is sent
	}
	sent.version = j.version
	return j.conclude(sent)
}

func rootOf(content io.Reader, layout wire.Layout) (wire.Hash, error) {
	var hasher digest.Hasher
	var hashes digest.Table
	buf := make([]byte, min(int64(layout.ChunkSize()), layout.Size))
	for stripe := range layout.Stripes() {
		chunk := buf[:layout.ChunkLen(stripe)]
		if _, err := io.ReadFull(content, chunk); err != nil {
			return wire.Hash{}, err
		}
		hashes.Set(stripe, hasher.Chunk(chunk))
	}
	return hashes.Root(layout), nil
}

// conclude records the file as sent before it is removed, so that a crash in between does not have it sent twice.
func (j job) conclude(sent sentFile) error {
	if err := j.config.State.record(j.name, sent); err != nil {
		return err
	}
	return j.remove()
}

func (j job) remove() error {
	if !j.config.Delete && j.config.MoveTo == "" {
		return nil
	}
	if err := j.remover.remove(j.name, j.version); err != nil {
		return fmt.Errorf("it was sent, and cannot be removed: %w", err)
	}
	return j.config.State.forget(j.name)
}
