package udpcast

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	seriesKey, partKey = "udpcast-series", "udpcast-part"

	stateVersion = 1
)

// Session is one run of a sender. Those that one script runs in turn on a port are the parts of a series, from 1.
type Session struct {
	Series string `json:"series"`
	Part   int    `json:"part"`
}

// Meta is the session as a ticket carries it.
func (s Session) Meta() map[string]string {
	return map[string]string{seriesKey: s.Series, partKey: strconv.Itoa(s.Part)}
}

// SessionOf reports whether a ticket's metadata is that of a session.
func SessionOf(meta map[string]string) (Session, bool) {
	part, err := strconv.Atoi(meta[partKey])
	return Session{meta[seriesKey], part}, err == nil && part > 0 && meta[seriesKey] != ""
}

// StateFile is what one run leaves for the next with the same port and interface, on this machine.
// docs/reference/stored-formats.md gives the format.
type StateFile[T any] struct {
	Path string
}

type stored[T any] struct {
	Version int `json:"version"`
	Last    T   `json:"last"`
}

// FindState returns an end's file, in a temporary folder if the home cannot be written.
func FindState[T any](end string, c *Common) (StateFile[T], error) {
	dir, err := disk.WritableStateDir()
	if err != nil {
		return StateFile[T]{}, err
	}
	host, _ := os.Hostname() // the card tells machines apart too
	key := sha256.Sum256([]byte(udp.MachineKey(host) + c.Interface))
	return StateFile[T]{filepath.Join(dir, fmt.Sprintf("udp-%s-%d-%x.json", end, c.ReceiverPort(), key[:8]))}, nil
}

// Read returns the zero value if there is nothing that it can read.
func (f StateFile[T]) Read() (last T) {
	var s stored[T]
	text, _ := os.ReadFile(f.Path)
	if json.Unmarshal(text, &s) != nil || s.Version != stateVersion {
		return last
	}
	return s.Last
}

// Write does nothing for the zero StateFile.
func (f StateFile[T]) Write(last T) error {
	if f.Path == "" {
		return nil
	}
	text, err := json.Marshal(stored[T]{stateVersion, last})
	if err != nil {
		return err
	}
	return disk.ReplaceFile(f.Path, text)
}

// PlaceOf names the file or disk that is open, by which a later run knows it again. It is empty for a pipe, and where
// the system does not say.
func PlaceOf(file *os.File) string {
	info, err := file.Stat()
	if err != nil || !IsFileOrDisk(info) {
		return ""
	}
	if file != os.Stdin && file != os.Stdout {
		return names.Resolve(file.Name())
	}
	path, _ := os.Readlink(fmt.Sprint("/proc/self/fd/", file.Fd()))
	return path
}

// IsFileOrDisk reports whether a file keeps what is written to it, and can be read at any place.
func IsFileOrDisk(info fs.FileInfo) bool {
	return info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice
}
