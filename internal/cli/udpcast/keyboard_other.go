//go:build !linux

package udpcast

import "os"

// takeSingleKeys leaves the terminal as it is here, so Enter is the key.
func takeSingleKeys(*os.File) (restore func(), ours bool) {
	return func() {}, true
}
