package pairs

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/coherentcast/cfdp/internal/disk/tree"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// content is a file or a folder that is sent, and the older version that some machines have.
type content struct {
	name string
	*sim.File
	layout wire.Layout
	old    []byte

	latecomers int // how often a machine began on it after its first blocks

	members, oldMembers map[string][]byte // of a folder, by path
}

// addContent gives the sender a file or a folder. Most sizes lie at the edge of a block or a stripe.
func (r *run) addContent(name string) *content {
	c := r.scenario
	stripe := c.options.Cut(ticket.Cut{Wire: r.NewCodec().Traits()}).StripeBlocks
	blocks := pick(c, 0, 0, 1, 2, 30, stripe, stripe, 2*stripe, c.random.IntN(3*stripe), c.random.IntN(3*stripe))
	if c.files == 1 && c.chance(0.08) {
		blocks = 640 + c.random.IntN(900)
	}
	r.AddFile(name, max(blocks*c.blockSize+pick(c, -1, 0, 1), 0))
	f := &content{name: name, File: r.Files[name]}
	if c.compressible {
		r.Text(f.Data[pick(c, 0, 0, 0, len(f.Data)/3):])
		clear(f.Data[:pick(c, 0, 0, 0, len(f.Data)/2)])
	}
	if c.folder {
		r.makeFolder(f)
	} else {
		f.old = c.olderVersion(f.Data)
	}
	f.layout = wire.Layout{Size: int64(len(f.Data)), BlockSize: c.blockSize, StripeBlocks: stripe}
	return f
}

// olderVersion may be the same, differ in a few places, or be shorter or longer.
func (c *scenario) olderVersion(data []byte) []byte {
	old := append([]byte{}, data...)
	for range min(pick(c, 0, 1, 3), len(old)) {
		old[c.random.IntN(len(old))] ^= 0x55
	}
	return append(old, "an end that was cut off"...)[:max(len(old)+pick(c, 0, 0, 0, -100, 20), 0)]
}

// makeFolder cuts the data into files, and puts their real manifest before it.
func (r *run) makeFolder(f *content) {
	c := r.scenario
	f.members, f.oldMembers = map[string][]byte{}, map[string][]byte{}
	var entries []tree.Entry
	for i, left, rest := 0, pick(c, 1, 3, 20), f.Data; left > 0; i, left = i+1, left-1 {
		size := len(rest)
		if left > 1 {
			size = c.random.IntN(2*len(rest)/left + 1)
		}
		path := fmt.Sprintf("part%d/file%d", i/4, i)
		entries = append(entries, tree.Entry{Type: tree.File, Path: path, Size: int64(size)})
		f.members[path], rest = rest[:size], rest[size:]
		if c.chance(0.9) {
			f.oldMembers[path] = c.olderVersion(f.members[path])
		}
	}
	head, _, err := tree.List(entries)
	if err != nil {
		r.T.Fatalf("%v", err)
	}
	f.Data, f.Head, f.old = slices.Concat(head, f.Data), int64(len(head)), []byte{}
}

// readMembers fills p from the files that a machine has, where the manifest puts them.
func readMembers(manifest *tree.Manifest, have map[string][]byte, p []byte, offset int64) (found bool) {
	clear(p)
	for _, e := range manifest.Entries {
		from, to := max(e.Offset, offset), min(e.Offset+e.Size, offset+int64(len(p)))
		if e.IsFile() && from < to {
			n, _ := bytes.NewReader(have[e.Path]).ReadAt(p[from-offset:to-offset], from-e.Offset)
			found = found || n > 0
		}
	}
	return found
}

// basis is the older version, laid out as the content is.
func (f *content) basis() []byte {
	if f.Head == 0 {
		return f.old
	}
	basis := make([]byte, len(f.Data))
	manifest, _ := tree.ReadManifest(bytes.NewReader(f.Data), f.Head, f.layout.Size) // it was made here
	readMembers(manifest, f.oldMembers, basis, 0)
	return basis
}
