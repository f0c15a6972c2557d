package udp

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// pollGap is how often the interfaces are listed where the system does not tell of changes.
	pollGap = time.Second
	// settleGap makes a few listings of a burst of changes.
	settleGap = 100 * time.Millisecond
)

// inventories counts those that watchers have taken. What is remembered of an interface holds until the next.
var inventories atomic.Uint32

// Watcher follows the machine's interfaces and addresses.
type Watcher struct {
	// Changes gives an inventory at once, and another whenever something may have changed.
	Changes <-chan Inventory
	// Close ends the watch. It may be called again.
	Close func()
}

// Watch begins a watch.
func Watch() Watcher {
	system := openSystem()
	changes, changed, closed := make(chan Inventory), make(chan struct{}, 1), make(chan struct{})
	ring := func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	pause := func(gap time.Duration) (open bool) {
		select {
		case <-closed:
			return false
		case <-time.After(gap):
			return true
		}
	}
	system.subscribe()
	ring()
	go func() {
		for system.awaitChange() || pause(pollGap) {
			ring()
		}
	}()
	go func() {
		for open := true; open; open = pause(settleGap) {
			select {
			case <-closed:
				return
			case <-changed:
			}
			inventory, err := system.inventory()
			if err != nil {
				time.AfterFunc(pollGap, ring)
				continue
			}
			inventories.Add(1)
			select {
			case <-closed:
			case changes <- inventory:
			}
		}
	}()
	return Watcher{changes, sync.OnceFunc(func() {
		close(closed)
		system.close()
	})}
}
