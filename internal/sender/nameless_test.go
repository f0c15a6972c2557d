package sender

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

// A stored receipt names no process, and a concentrator may bring one together with the next process's first report.
func TestOnlyAReceiverThatLacksTheFileStandsForANamelessOneAfterIt(t *testing.T) {
	now := time.Unix(1000, 0)
	for outcome, covers := range map[Outcome]bool{Failed: true, Delivered: false, Skipped: false, Refused: false} {
		earlier := &peer{outcome: outcome, firstHeard: now.Add(-time.Second), heard: now}
		later := &peer{outcome: Silent, firstHeard: now, heard: now}
		r := restartsAmong(map[wire.ReceiverID]*peer{1: earlier, 2: later})
		if r.coveredByAnother(later) != covers || r.coveredByAnother(earlier) {
			t.Errorf("after one that is %s, want it covered: %t", outcome, covers)
		}
	}
}
