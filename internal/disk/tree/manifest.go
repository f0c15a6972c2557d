// Package tree carries a folder as one piece of content: a manifest, and then every file's bytes end to end.
// docs/spec/native.md specifies the manifest.
package tree

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"sort"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

// Limits on one folder.
const (
	MaxEntries = 1_000_000
	maxPath    = 4096
	// maxText bounds all its paths and link targets together, and so the memory that a manifest can claim.
	maxText = 128 << 20
)

var errTooLarge = fmt.Errorf("it has over %d files, or over %d MiB of names; send it in parts, or as an archive",
	MaxEntries, maxText>>20)

const magic = "cfdp-folder-v1\n"

// Type is what an entry is.
type Type uint8

// The types.
const (
	Folder Type = iota
	File
	Program // a file with its run bit set
	Link
)

// Entry is one thing in the folder.
type Entry struct {
	Type     Type
	Path     string
	Modified int64 // Unix microseconds
	Size     int64
	Target   string // of a link
	Offset   int64  // of a file's bytes in the content
}

// IsFile reports whether the entry has bytes.
func (e *Entry) IsFile() bool {
	return e.Type == File || e.Type == Program
}

// Time is when the entry was last modified.
func (e *Entry) Time() time.Time {
	return time.UnixMicro(e.Modified)
}

// Manifest lists a folder. A folder comes before what is in it.
type Manifest struct {
	Entries []Entry
	LeftOut int // hidden and special files, and links that lead outside
}

// encode returns the manifest's bytes, and sets each entry's offset. It returns the size of the whole content too.
func (m *Manifest) encode() (head []byte, size int64) {
	head = binary.AppendUvarint(binary.AppendUvarint([]byte(magic), uint64(len(m.Entries))), uint64(m.LeftOut))
	var last Entry
	for _, e := range m.Entries {
		shared := 0
		for shared < min(len(last.Path), len(e.Path)) && last.Path[shared] == e.Path[shared] {
			shared++
		}
		head = appendText(binary.AppendUvarint(append(head, byte(e.Type)), uint64(shared)), e.Path[shared:])
		head, last = binary.AppendVarint(head, e.Modified-last.Modified), e
		if e.IsFile() {
			head = binary.AppendUvarint(head, uint64(e.Size))
		} else if e.Type == Link {
			head = appendText(head, e.Target)
		}
	}
	return head, m.setOffsets(int64(len(head)))
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

func (m *Manifest) setOffsets(offset int64) int64 {
	for i := range m.Entries {
		m.Entries[i].Offset, offset = offset, offset+m.Entries[i].Size
	}
	return offset
}

// from returns the index of the first entry that has bytes at or after the offset.
func (m *Manifest) from(offset int64) int {
	return sort.Search(len(m.Entries), func(i int) bool { return m.Entries[i].Offset+m.Entries[i].Size > offset })
}

var errMalformed = errors.New("the folder's list of files is malformed")

// decoder reads a manifest's fields. Once it has failed it yields zeros.
type decoder struct {
	*bufio.Reader
	text   int
	failed bool
}

func (d *decoder) number(limit int64) int64 {
	n, err := binary.ReadUvarint(d)
	d.failed = d.failed || err != nil || n > uint64(max(limit, 0))
	if d.failed {
		return 0
	}
	return int64(n)
}

func (d *decoder) string(prefix string) string {
	rest := make([]byte, d.number(int64(maxPath-len(prefix))))
	_, err := io.ReadFull(d, rest)
	d.text += len(prefix) + len(rest)
	d.failed = d.failed || err != nil || d.text > maxText
	return prefix + string(rest)
}

// ReadManifest reads the head of a folder's content, and refuses anything that could lead outside the folder.
func ReadManifest(content io.ReaderAt, head, size int64) (*Manifest, error) {
	if head < 0 || head > size {
		return nil, errMalformed
	}
	d := &decoder{Reader: bufio.NewReader(io.NewSectionReader(content, 0, head))}
	if start, _ := d.Peek(len(magic)); string(start) != magic {
		return nil, errors.New("the folder is in a format that this release does not know; update it")
	}
	_, _ = d.Discard(len(magic)) // it was just seen
	count := d.number(MaxEntries)
	m := &Manifest{LeftOut: int(d.number(1<<31 - 1))}
	types := map[string]Type{".": Folder}
	var last Entry
	for room := size - head; count > 0 && !d.failed; count-- {
		e := Entry{Type: Type(d.number(int64(Link)))}
		e.Path = d.string(last.Path[:d.number(int64(len(last.Path)))])
		later, err := binary.ReadVarint(d)
		e.Modified, d.failed = last.Modified+later, d.failed || err != nil
		if e.IsFile() {
			e.Size = d.number(room)
		} else if e.Type == Link {
			e.Target = d.string("")
		}
		parent, listed := types[path.Dir(e.Path)]
		if _, twice := types[e.Path]; !d.failed && (twice || !listed || parent != Folder || checkEntry(&e) != nil) {
			return nil, fmt.Errorf("%w, at %q", errMalformed, e.Path)
		}
		m.Entries, types[e.Path], room, last = append(m.Entries, e), e.Type, room-e.Size, e
	}
	if d.failed || m.setOffsets(head) != size {
		return nil, errMalformed
	}
	return m, nil
}

// checkEntry reports why an entry cannot be sent.
func checkEntry(e *Entry) error {
	switch {
	case names.Hidden(e.Path):
		return errors.New("it is hidden")
	case len(e.Path) > maxPath || len(e.Target) > maxPath:
		return fmt.Errorf("its path is longer than %d bytes", maxPath)
	case !fs.ValidPath(e.Path) || names.Check(path.Base(e.Path)) != nil:
		return errors.New("its name is not UTF-8 text")
	case e.Type == Link && !staysInside(e.Path, e.Target):
		return errors.New("it is a link that may lead outside the folder")
	}
	return nil
}

// staysInside allows ".." only at a target's start, where it climbs real folders. Later, it could climb out of
// another link.
func staysInside(link, target string) bool {
	if target == "" || strings.HasPrefix(target, "/") || strings.ContainsAny(target, "\\\x00") ||
		len(target) > 1 && target[1] == ':' {
		return false
	}
	depth, descended := strings.Count(link, "/"), false
	for part := range strings.SplitSeq(target, "/") {
		if part == ".." {
			depth--
			if descended || depth < 0 {
				return false
			}
		} else if part != "." && part != "" {
			descended = true
		}
	}
	return true
}
