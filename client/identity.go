package client

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file says which receiver a process is: a destination on a machine. Nothing stored goes into that, since clones
// of an image have the same files, a school's machines share homes, and a diskless one keeps nothing.

// maxPipes is how many receivers on one machine can write to pipes at once, and be known again after a restart.
const maxPipes = 256

func receiverID(machine, destination string) wire.ReceiverID {
	sum := sha256.Sum256([]byte(machine + "\x00" + destination))
	return wire.ReceiverID(binary.BigEndian.Uint64(sum[:]) | 1)
}

// identity is a receiver's, for as long as it runs.
type identity struct {
	id   wire.ReceiverID
	lock *flock.Flock // nil unless it writes to a pipe
}

// claimIdentity takes an empty path for a pipe. Pipes have no names, so each takes the lowest number that no other
// running on this machine has. Failing that, the identity lasts only as long as the process.
func claimIdentity(machine, path string) identity {
	if path != "" {
		return identity{id: receiverID(machine, names.Resolve(path))}
	}
	dir, err := disk.WritableStateDir()
	for n := 0; err == nil && n < maxPipes; n++ {
		id := receiverID(machine, fmt.Sprint("pipe ", n))
		lock := flock.New(filepath.Join(dir, fmt.Sprintf("pipe-%016x.lock", uint64(id))))
		var locked bool
		locked, err = lock.TryLock()
		if locked {
			return identity{id, lock}
		}
	}
	return identity{id: receiverID(machine, rand.Text())}
}

func (i identity) release() {
	if i.lock != nil {
		i.lock.Close()
	}
}
