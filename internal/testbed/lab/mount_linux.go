package lab

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

// MountEmpty covers a folder with an empty one until the test ends, for this process and its children alone.
// It skips the test as [Require] does.
func MountEmpty(t testing.TB, folder string) {
	t.Helper()
	RequireLoopback(t)
	if err := unix.Mount("lab", folder, "tmpfs", 0, "mode=0755"); err != nil {
		skipOn(t, fmt.Errorf("mount a tmpfs on %s: %w", folder, err))
	}
	t.Cleanup(func() {
		if err := unix.Unmount(folder, unix.MNT_DETACH); err != nil {
			t.Error(err)
		}
	})
}
