package api

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
)

func TestALongQueueHidesNoActiveOrEndedTransaction(t *testing.T) {
	all := make([]ccsds.Transaction, maxListed+5)
	for i := range all {
		all[i].State = ccsds.Queued
	}
	list := listTransactions(append(all, ccsds.Transaction{State: ccsds.Active},
		ccsds.Transaction{State: ccsds.Done, Ended: time.Now()}))
	got := list.Transactions
	if len(got) != maxListed+1 || list.Unlisted != 6 || got[0].State != ccsds.Active ||
		got[maxListed].State != ccsds.Done {
		t.Errorf("%d are listed and %d not, from %s to %s", len(got), list.Unlisted, got[0].State,
			got[len(got)-1].State)
	}
}
