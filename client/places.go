package client

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// pipeMemory is the stripe memory beside a pipe's own window, so that both together stay under 64 MiB.
const pipeMemory = 12 << 20

// place is a sink that knows where it is.
type place interface {
	receiver.Sink
	Path() string
}

// bounds limit what a stranger's push may take of the disk. The zero value has none.
type bounds struct {
	keepFree float64
	maxSize  int64
}

// onDisk returns the sink for a file or a folder under root.
func onDisk(root *os.Root, name string, t *wire.Ticket, onExists sink.OnExists, within bounds) place {
	file := sink.NewFile(root, name, t, onExists)
	if file.KeepFree, file.MaxSize = within.keepFree, within.maxSize; t.Kind == wire.Folder {
		return sink.AsTree(file)
	}
	return file
}

// destination is a place that the user named, for one transfer.
type destination struct {
	place  func(*wire.Ticket) place
	close  func() error
	memory int
}

// toWriter is the destination that passes content on in order. A receiver that cannot ask has to spool it.
func toWriter(ctx context.Context, w io.Writer, spools bool) destination {
	return destination{
		place: func(t *wire.Ticket) place { return sink.NewPipe(ctx, w, t, spools) },
		close: func() error { return nil }, memory: pipeMemory,
	}
}

// toPath is the destination for a path: a disk, something that can only be written in order, or a name in a folder.
// Where the path is a folder, a file goes into it under the given name. So does a folder if the path is spelt as
// a place to put things, or has that name in it already; otherwise the path is the folder, which is brought up to date.
func toPath(ctx context.Context, path string, name func(*wire.Ticket) string, onExists sink.OnExists, within bounds, spools bool) (destination, error) {
	info, err := os.Stat(path)
	dir, base := filepath.Split(path)
	container := base == "" || base == "." || base == ".."
	switch {
	case container, err == nil && info.IsDir():
		dir, base = path, ""
	case err != nil || info.Mode().IsRegular():
	case info.Mode().Type() == fs.ModeDevice:
		return destination{place: func(t *wire.Ticket) place { return sink.NewDevice(path, t) }, close: func() error { return nil }}, nil
	default:
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		to := toWriter(ctx, file, spools)
		to.close = file.Close
		return to, err
	}
	root, err := sink.OpenFolder(cmp.Or(dir, "."))
	if err != nil {
		return destination{}, err
	}
	return destination{close: root.Close, place: func(t *wire.Ticket) place {
		if _, absent := root.Lstat(name(t)); base == "" && t.Kind == wire.Folder && !container && absent != nil && onExists == sink.Replace {
			return onDisk(root, ".", t, onExists, within)
		}
		return onDisk(root, cmp.Or(base, name(t)), t, onExists, within)
	}}, nil
}

// hooked is a place whose delivery is complete only once a function has dealt with it.
type hooked struct {
	place
	after func(place) error
}

func (h *hooked) Commit(size int64) error {
	if err := h.place.Commit(size); err != nil {
		return err
	}
	return h.after(h.place)
}

func (h *hooked) Keep() error {
	if err := h.place.(receiver.Basis).Keep(); err != nil {
		return err
	}
	return h.after(h.place)
}

func (h *hooked) ReadBasis(p []byte, offset int64) bool {
	return h.place.(receiver.Basis).ReadBasis(p, offset)
}

func (h *hooked) Emit(offset, length int64) error {
	return h.place.(receiver.Ordered).Emit(offset, length)
}

// placed fills in what is known of content once it is in its place.
func placed(p place, file *File) {
	file.Path = p.Path()
	if p, ok := p.(interface{ UpToDate() bool }); ok {
		file.UpToDate = p.UpToDate()
	}
	if p, ok := p.(*sink.Tree); ok {
		file.LeftOut = p.LeftOut()
	}
}

// placeOf returns the place that a transfer was given, or nil.
func placeOf(t *receiver.Transfer) place {
	if h, ok := t.Sink().(*hooked); ok {
		return h.place
	}
	p, _ := t.Sink().(place)
	return p
}
