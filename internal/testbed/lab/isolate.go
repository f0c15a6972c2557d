// Package lab builds LANs of network namespaces for end-to-end tests and benchmarks.
//
// Call [Isolate] first, from main or TestMain. After that nothing the process does can reach a real
// interface, and nothing it builds outlives it. The lab needs Linux; elsewhere its tests skip.
package lab

import (
	"errors"
	"sync"
)

// isolation is the outcome of Isolate. It is written before any other goroutine uses the lab.
var isolation struct {
	once    sync.Once
	done    bool
	err     error
	scratch string // a folder that is removed when the isolated process ends
}

// Isolate runs the program again in new network and mount namespaces (and a user namespace, unless
// it is root) that hold only a loopback interface. The original process waits and exits with the
// copy's status, so whatever precedes the call happens twice.
//
// It returns nil in the copy. An error means that the caller is still on the machine's own network;
// TestMain can ignore that, because [Require] and [New] report it.
func Isolate() error {
	isolation.once.Do(func() {
		isolation.scratch, isolation.err = isolate()
		isolation.done = true
	})
	return isolation.err
}

func checkIsolated() error {
	if !isolation.done {
		return errors.New("the process is not isolated: call lab.Isolate from main or TestMain")
	}
	return isolation.err
}

// memoryFolder, under the scratch folder, holds the homes of tests' hosts, so that no test depends on a disk's speed.
const memoryFolder = "memory"
