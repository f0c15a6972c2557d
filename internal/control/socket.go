package control

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/names"
)

// maxSocketPath is what every system's socket address holds.
const maxSocketPath = 103

// SocketFor returns the default socket of a state file.
func SocketFor(state string) string {
	return names.Resolve(state) + ".sock"
}

// withShortPath calls use with a name for path that fits a socket address.
func withShortPath[T any](path string, use func(string) (T, error)) (none T, _ error) {
	if len(path) > maxSocketPath && runtime.GOOS == "linux" {
		dir, err := os.Open(filepath.Dir(path))
		if err != nil {
			return none, err
		}
		defer dir.Close()
		path = fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))
	}
	if len(path) > maxSocketPath {
		return none, fmt.Errorf("a socket's path holds at most %d bytes", maxSocketPath)
	}
	return use(path)
}

// Dial connects to a Unix socket, however long its path.
func Dial(path string) (net.Conn, error) {
	return withShortPath(names.Resolve(path), func(short string) (net.Conn, error) {
		return net.DialTimeout("unix", short, 5*time.Second)
	})
}

// Listen makes a socket that only this user can reach. It replaces one that nobody listens on, and nothing else.
func Listen(path string) (net.Listener, error) {
	if _, err := withShortPath(path, func(string) (bool, error) { return true, nil }); err != nil {
		return nil, err
	}
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket == 0 {
		return nil, fmt.Errorf("it exists, and is not a socket")
	}
	if conn, err := Dial(path); err == nil {
		conn.Close()
		return nil, fmt.Errorf("another program listens on it")
	}
	// It is made in a private folder, so that there is no moment at which others could connect.
	private, err := os.MkdirTemp(filepath.Dir(path), ".cfdp")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(private) //nolint:errcheck // at worst an empty folder stays
	fresh := filepath.Join(private, "s")
	listener, err := withShortPath(fresh, func(short string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: short})
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	if err := os.Chmod(fresh, 0o600); err != nil {
		return nil, cmp.Or(err, listener.Close())
	}
	if err := os.Rename(fresh, path); err != nil {
		return nil, cmp.Or(err, listener.Close())
	}
	return listener, nil
}
