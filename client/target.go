package client

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file works out what a path that the user gave leads to.

// maxLinks is where systems give up, too.
const maxLinks = 40

// target is a disk, a stream, or else a name in a folder.
type target struct {
	disk string

	stream     bool
	streamPath string // empty for one of this process's descriptors
	descriptor int

	dir       string
	base      string // empty if the path is the folder
	container bool   // the path is spelt as a place to put things
}

func locate(path string) (target, error) {
	_, base := filepath.Split(path)
	container := base == "" || base == "." || base == ".."
	// The system refuses here to follow a link that a stranger left in a shared folder.
	info, err := os.Stat(cmp.Or(path, "."))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && isLink(path) {
		return target{}, fmt.Errorf("cannot follow the link: %w; choose another destination", err)
	}
	end, descriptor := followLinks(path)
	switch {
	case container, err == nil && info.IsDir():
		return target{dir: joinable(path), container: container}, checkNotADevice(joinable(path))
	case err == nil && info.Mode().Type() == fs.ModeDevice:
		return target{disk: path}, nil
	// Opened afresh, a file would lose its offset, and a socket cannot be.
	case err == nil && descriptor >= 0 && (info.Mode().IsRegular() || descriptor <= 2):
		return target{stream: true, descriptor: descriptor}, nil
	case err == nil && !info.Mode().IsRegular():
		return target{stream: true, streamPath: path}, nil
	}
	dir, base := filepath.Split(end)
	return target{dir: joinable(dir), base: base}, checkNotADevice(filepath.Join(joinable(dir), base))
}

// joinable spells a folder so that cleaning its path leaves the same one, as it does not where ".." follows a link.
func joinable(dir string) string {
	dir = cmp.Or(dir, ".")
	if resolved, err := filepath.EvalSymlinks(dir); err == nil && !sameFile(dir, filepath.Clean(dir)) {
		return resolved
	}
	return dir
}

func isLink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().Type() == fs.ModeSymlink
}

// followLinks returns where a path's last part leads, which need not exist, so that writing there leaves the links
// as they are. If the way is through one of this process's descriptors, as for /dev/stdout, it returns that too,
// or else -1.
func followLinks(path string) (end string, descriptor int) {
	for range maxLinks {
		dir, base := filepath.Split(path)
		if n, err := strconv.Atoi(base); err == nil && (sameFile(dir, "/proc/self/fd") || sameFile(dir, "/dev/fd")) {
			return path, n
		}
		next, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(next) {
			next = dir + next // not cleaned: after a link to a folder, ".." is that folder's parent
		}
		path = next
	}
	return path, -1
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// checkNotADevice refuses to make files where devices live. The user meant a disk, and /dev is only memory.
func checkNotADevice(path string) error {
	resolved := names.Resolve(path) + "/"
	if strings.HasPrefix(resolved, "/dev/") && !strings.HasPrefix(resolved, "/dev/shm/") {
		return fmt.Errorf("%s is not a disk of this machine; 'lsblk' lists them", path)
	}
	return nil
}

func (to target) openStream() (*os.File, error) {
	if to.streamPath == "" {
		return duplicate(to.descriptor)
	}
	return os.OpenFile(to.streamPath, os.O_WRONLY, 0)
}

// nameFor returns what content is called in the target's folder. Where the path is a folder, a file goes into it under
// its own name. So does a folder if the path is spelt as a place to put things, or has that name in it already;
// otherwise the path is the folder, which is brought up to date.
func (to target) nameFor(t *wire.Ticket, own string, onExists sink.OnExists) string {
	if to.base != "" {
		return to.base
	}
	_, absent := os.Lstat(filepath.Join(to.dir, own))
	if t.Kind == wire.Folder && !to.container && absent != nil && onExists == sink.Replace {
		return "."
	}
	return own
}
