package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path"
	"path/filepath"

	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/wire"
)

// pipeMemory is the stripe memory beside a pipe's own window, so that both together stay under 64 MiB.
const pipeMemory = 12 << 20

// diskLimits bound what a stranger's push may take of the disk. The zero value has none.
type diskLimits struct {
	keepFree float64
	maxSize  int64
}

// onDisk returns the sink for a file or a folder in dir.
func onDisk(dir, name string, t *wire.Ticket, onExists sink.OnExists, limits diskLimits) sink.Place {
	file := sink.NewFile(dir, name, t, onExists)
	file.KeepFree, file.MaxSize = limits.keepFree, limits.maxSize
	if t.Kind == wire.Folder {
		return sink.AsTree(file)
	}
	return file
}

// destination is a place that the user named, for one transfer at a time.
type destination struct {
	place  func(*wire.Ticket) (sink.Place, error)
	path   string // empty for what can only be written in order
	disk   bool
	closer io.Closer // nil if nothing was opened
	memory int       // for stripes; 0 is the default
}

func (d destination) close() {
	if d.closer != nil {
		d.closer.Close() // what was written has been synced, or has gone down a pipe
	}
}

// toWriter is the destination that passes content on in order. With keepsAll it has room for more than a window.
func toWriter(ctx context.Context, w io.Writer, keepsAll bool) destination {
	place := func(t *wire.Ticket) (sink.Place, error) { return sink.NewPipe(ctx, w, t, keepsAll), nil }
	return destination{memory: pipeMemory, place: place}
}

// pathOptions say how content is put at a path.
type pathOptions struct {
	name     func(*wire.Ticket) string // what it is called, if the path is a folder
	onExists sink.OnExists
	limits   diskLimits
	keepsAll bool // as for toWriter, if the path is a pipe
}

// toPath is the destination for a path: a disk, something that can only be written in order, or a name in a folder.
func toPath(ctx context.Context, path string, o pathOptions) (destination, error) {
	to, err := locate(path)
	switch {
	case err != nil:
		return destination{}, err
	case to.stream:
		file, err := to.openStream()
		if err != nil {
			return destination{}, err
		}
		d := toWriter(ctx, file, o.keepsAll)
		d.closer = file
		return d, nil
	case to.disk == "":
		err = sink.PrepareFolder(to.dir)
	case o.onExists == sink.Skip:
		err = fmt.Errorf("%s is a disk, which is written whatever it holds; leave out --on-exists skip", path)
	}
	place := func(t *wire.Ticket) (sink.Place, error) {
		// A listener may have waited for days.
		now, err := locate(path)
		switch {
		case err != nil:
			return nil, err
		case now.stream || (now.disk == "") != (to.disk == ""):
			return nil, fmt.Errorf("%s is no longer the kind of thing that it was at the start; "+
				"check it, and start again", path)
		case now.disk != "":
			return sink.NewDevice(now.disk, t), nil
		}
		return onDisk(now.dir, now.nameFor(t, o.name(t), o.onExists), t, o.onExists, o.limits), nil
	}
	return destination{path: cmp.Or(path, "."), disk: to.disk != "", place: place}, err
}

// hookedPlace is a place with something to do before its content gets its name, and after.
type hookedPlace struct {
	sink.Place
	ticket    *wire.Ticket
	before    func() error
	after     func(sink.Place) error
	announces bool         // after tells the caller that the file is done
	left      carouselCopy // set by after, for a carousel
}

func (h *hookedPlace) deliver(put func() error) error {
	if h.before != nil {
		if err := h.before(); err != nil {
			return err
		}
	}
	if err := put(); err != nil || h.after == nil {
		return err
	}
	return h.after(h.Place)
}

func (h *hookedPlace) Commit(size int64) error {
	return h.deliver(func() error { return h.Place.Commit(size) })
}

func (h *hookedPlace) Keep() error {
	return h.deliver(h.Place.(receiver.Basis).Keep)
}

func (h *hookedPlace) ReadBasis(p []byte, offset int64) bool {
	return h.Place.(receiver.Basis).ReadBasis(p, offset)
}

func (h *hookedPlace) Emit(offset, length int64) error {
	return h.Place.(receiver.Ordered).Emit(offset, length)
}

// Remark implements receiver.Remarker. Whoever pushes a file should know if it has another name here.
func (h *hookedPlace) Remark() string {
	d := h.Delivery()
	switch name := filepath.Base(d.Name); {
	case d.Warning != nil:
		return d.Warning.Error()
	case !h.ticket.Push || name == "." || name == path.Base(h.ticket.Name):
		return ""
	case d.UpToDate:
		return "it was there already, as " + filepath.ToSlash(d.Name)
	}
	return "saved as " + filepath.ToSlash(d.Name)
}

// placeOf returns the place that a transfer was given, or nil if it was refused.
func placeOf(t *receiver.Transfer) *hookedPlace {
	h, _ := t.Sink().(*hookedPlace)
	return h
}

// addDelivery fills in what is known of content once it is in its place.
func addDelivery(file *File, d sink.Delivery) {
	file.Path, file.UpToDate, file.LeftOut, file.Replaced = d.Path, d.UpToDate, d.LeftOut, d.Replaced
}
