package sink

import (
	"sync"
	"time"
)

// expiries has when folders were last searched for old partial files. Doing that for each of thousands of files that
// go into one folder would take the square of their number.
var expiries = struct {
	sync.Mutex
	at map[string]time.Time
}{at: map[string]time.Time{}}

// dueForExpiry is true once an hour for a folder.
func dueForExpiry(dir string) bool {
	const maxFolders = 1024
	expiries.Lock()
	defer expiries.Unlock()
	if time.Since(expiries.at[dir]) < time.Hour {
		return false
	}
	if len(expiries.at) == maxFolders {
		clear(expiries.at)
	}
	expiries.at[dir] = time.Now()
	return true
}
