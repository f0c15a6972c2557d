package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

// maxListing is the most bytes in a listing or a report, which are kept in memory.
const maxListing = 8 << 20

// Entry is one name in a peer's directory.
type Entry struct {
	Name      string `json:"name"`
	Directory bool   `json:"directory"`
}

// list writes a directory's listing: the path as it was asked for and a name on each line, with "/" after a directory.
func (f *folders) list(t Transaction, directory string) ([]byte, error) {
	where, err := f.locateReadable(t, directory)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(where.dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	dir, err := root.OpenFile(where.name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	var lines []string
	for size := 0; size <= maxListing; {
		found, err := dir.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			slices.Sort(lines)
			return []byte(strings.Join(lines, "")), nil
		}
		if err != nil {
			return nil, err
		}
		for _, name := range found {
			entry := target{where.dir, path.Join(where.name, name)}
			if ending, ok := lineEnding(root, entry.name); ok && f.checkSendable(entry) == nil {
				lines = append(lines, strings.TrimRight(directory, "/")+"/"+name+ending)
				size += len(lines[len(lines)-1])
			}
		}
	}
	return nil, fmt.Errorf("the listing would exceed %d bytes", maxListing)
}

// lineEnding reports too whether a peer could fetch the entry at all.
func lineEnding(root *os.Root, name string) (string, bool) {
	info, err := root.Stat(name)
	switch {
	case err != nil || names.Hidden(name) || names.Check(name) != nil || strings.Contains(name, `\`):
		return "", false
	case info.IsDir():
		return "/\n", true
	}
	return "\n", info.Mode().IsRegular()
}

var directoriesFirst = map[bool]int{true: -1, false: 1}

// parseListing reads a listing whose lines may or may not start with the directory. Directories come first.
func parseListing(listing, directory string, terminators []string) []Entry {
	trim := func(text string, cut func(string, string) (string, bool)) (_ string, trimmed bool) {
		for i := 0; i < len(terminators); i++ {
			if rest, ok := cut(text, terminators[i]); ok {
				text, trimmed, i = rest, true, -1
			}
		}
		return text, trimmed
	}
	directory, _ = trim(directory, strings.CutSuffix)
	entries := []Entry{}
	for line := range strings.Lines(strings.TrimPrefix(listing, "\uFEFF")) {
		name, isDirectory := trim(strings.TrimRight(line, "\r\n"), strings.CutSuffix)
		if rest, ok := strings.CutPrefix(name, directory); ok {
			if rest, inside := trim(rest, strings.CutPrefix); inside { // in "log", "log1.txt" is a bare name
				name = rest
			}
		}
		name, _ = trim(name, strings.CutPrefix)
		if strings.TrimSpace(name) != "" {
			entries = append(entries, Entry{name, isDirectory})
		}
	}
	slices.SortStableFunc(entries, func(a, b Entry) int {
		if a.Directory != b.Directory {
			return directoriesFirst[a.Directory]
		}
		return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name))
	})
	return entries
}
