package nakagg_test

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
	"github.com/coherentcast/cfdp/internal/wire"
)

func TestWhatIsBroadcastIsThePlanInTheDatabase(t *testing.T) {
	s := sim.New(t, 1)
	s.AddFile("f", 40*128*sender.DefaultBlockSize)
	// No receiver asks for this: it comes into being inside SQLite.
	if _, err := s.DB.Exec(`CREATE TRIGGER more AFTER INSERT ON wanted_stripe WHEN new.stripe = 3 BEGIN
		INSERT INTO wanted_stripe VALUES (new.transfer, new.lane, 1, 7, 255, 255, 0, 0); END`); err != nil {
		t.Fatal(err)
	}
	sim.Listen(s.AddHosts(2, simnet.Link{}))[0].Alter(func(b *wire.Block) bool {
		return b.Stripe != 3 || b.Symbol != 0
	})
	rows := 0
	s.WatchBlocks(func(b *wire.Block) {
		if b.Stripe == 1 && b.Symbol >= b.Blocks {
			rows++
		}
	})
	p := s.Push("f", sender.PushOptions{Expect: 2})
	s.AwaitEnd(p, time.Minute)
	s.Idle(time.Second)
	var receipts, left int
	if err := s.DB.QueryRow(`SELECT (SELECT count(*) FROM receipt WHERE outcome = 'delivered'),
		(SELECT count(*) FROM wanted_run) + (SELECT count(*) FROM wanted_stripe)`).Scan(&receipts, &left); err != nil {
		t.Fatal(err)
	}
	if rows != 7 || receipts != 2 || left != 0 {
		t.Errorf("%d rows sent, %d receipts stored, %d rows of plan left", rows, receipts, left)
	}
}
