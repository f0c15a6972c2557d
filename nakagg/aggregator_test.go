package nakagg

import (
	"database/sql"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
)

var key = Key{1, "lane"}

func statePath(t testing.TB) string {
	return filepath.Join(t.TempDir(), "state.db")
}

func open(t testing.TB, path string) *Aggregator {
	t.Helper()
	db, err := store.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	a, err := New(db)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func merge(t rapid.TB, a *Aggregator, w Window) []Plan {
	t.Helper()
	plans, err := a.Merge(&w)
	if err != nil {
		t.Fatal(err)
	}
	return plans
}

func planAfter(t rapid.TB, a *Aggregator, c Change) Plan {
	t.Helper()
	return merge(t, a, Window{Changes: []Change{c}})[0]
}

func wantOf(stripe uint32, blocks ...int) wire.Want {
	w := wire.Want{Stripe: stripe, Need: len(blocks)}
	for _, block := range blocks {
		w.Blocks.Add(block)
	}
	return w
}

func TestNeedIsTheMaximumAndBlocksTheUnion(t *testing.T) {
	a := open(t, store.Memory)
	planAfter(t, a, Change{Key: key, Wants: []wire.Want{wantOf(7, 0, 63, 127), wantOf(7, 191)}})
	got := planAfter(t, a, Change{Key: key, Wants: []wire.Want{wantOf(7, 0, 254)}}).Repairs
	want := wantOf(7, 0, 63, 127, 191, 254)
	want.Need = 3
	if !slices.Equal(got, []wire.Want{want}) {
		t.Errorf("got %v, want %v", got, want)
	}
}

const modelStripes = 80

type model struct {
	runs  blockmap.Set
	wants [modelStripes]wire.Want
}

func (m *model) apply(c Change) (repairs []wire.Want) {
	for _, sent := range c.SentWhole {
		m.runs.Remove(sent)
	}
	for _, sent := range slices.Concat(c.SentWhole, c.Repaired) {
		clear(m.wants[sent.First:sent.End])
	}
	for _, run := range c.Runs {
		m.runs.Add(run)
	}
	for _, w := range c.Wants {
		old := m.wants[w.Stripe]
		m.wants[w.Stripe] = wire.Want{Stripe: w.Stripe, Need: max(old.Need, w.Need), Blocks: old.Blocks.Union(w.Blocks)}
	}
	return slices.DeleteFunc(
		slices.Concat(m.wants[c.From:], m.wants[:c.From]), func(w wire.Want) bool { return w.Need == 0 },
	)
}

func TestPlansAgreeWithAModel(t *testing.T) {
	a, keys := open(t, store.Memory), []Key{key, {1, "other"}, {2, "lane"}}
	stripe := rapid.Uint32Range(0, modelStripes-1)
	spans := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) blockmap.Range {
		first := uint64(stripe.Draw(t, "first"))
		return blockmap.Range{First: first, End: min(first+rapid.Uint64Range(0, 20).Draw(t, "length"), modelStripes)}
	}), 0, 4)
	rapid.Check(t, func(t *rapid.T) {
		merge(t, a, Window{Closed: keys})
		var models [3]model
		for range 12 {
			i := rapid.IntRange(0, 2).Draw(t, "key")
			c := Change{
				Key: keys[i], SentWhole: spans.Draw(t, "sent"), Repaired: spans.Draw(t, "repaired"),
				Runs: spans.Draw(t, "runs"), From: stripe.Draw(t, "from"),
			}
			for range rapid.IntRange(0, 150).Draw(t, "wants") {
				blocks := rapid.SliceOfNDistinct(rapid.IntRange(0, wire.MaxSymbols-2), 1, 4, rapid.ID)
				c.Wants = append(c.Wants, wantOf(stripe.Draw(t, "stripe"), blocks.Draw(t, "blocks")...))
			}
			plan, repairs := planAfter(t, a, c), models[i].apply(c)
			if !slices.Equal(plan.Repairs, repairs) ||
				len(c.Runs) > 0 && !slices.Equal(plan.Runs, models[i].runs.Ranges()) {
				t.Fatalf("got %+v, want runs %v and repairs %v", plan, models[i].runs.Ranges(), repairs)
			}
		}
	})
}

func TestRepairsComeInPagesThatWrapAround(t *testing.T) {
	a := open(t, store.Memory)
	var wants []wire.Want
	for stripe := range uint32(300) {
		wants = append(wants, wantOf(stripe, 1))
	}
	plan := planAfter(t, a, Change{Key: key, Wants: wants, From: 200})
	if !plan.More || !slices.Equal(plan.Repairs, slices.Concat(wants[200:], wants[:156])) {
		t.Errorf("first page: %+v", plan)
	}
	plan = planAfter(t, a, Change{Key: key, Repaired: []blockmap.Range{{End: 156}, {First: 200, End: 300}}, From: 156})
	if plan.More || !slices.Equal(plan.Repairs, wants[156:200]) {
		t.Errorf("second page: %+v", plan)
	}
}

func receipts(t *testing.T, a *Aggregator) (lines []string) {
	t.Helper()
	rows, err := a.db.Query(`SELECT concat_ws(' ', transfer, receiver, host, address, outcome, at) FROM receipt`)
	if err := store.EachRow(rows, err, func(rows *sql.Rows) error {
		lines = append(lines, "")
		return rows.Scan(&lines[len(lines)-1])
	}); err != nil {
		t.Fatal(err)
	}
	return lines
}

func transfer(id int64) Transfer {
	return Transfer{ID: id, Ticket: wire.Ticket{Number: 9}, Created: time.UnixMilli(id)}
}

func receipt(ticket uint32, outcome string, at int64) []Receipt {
	return []Receipt{{
		Ticket: ticket, Receiver: 1<<64 - 1, Host: "pc", Address: netip.MustParseAddr("127.0.0.1"), Outcome: outcome,
		At: time.UnixMilli(at),
	}}
}

func TestReceipts(t *testing.T) {
	a := open(t, store.Memory)
	for _, step := range []struct {
		name   string
		window Window
		want   string
	}{
		{"goes to the latest transfer", Window{
			Transfers: []Transfer{transfer(2), transfer(1)}, Receipts: receipt(9, "failed", 10),
		}, "failed 10"},
		{"a repeat keeps its time", Window{
			Transfers: []Transfer{transfer(2)}, Receipts: receipt(9, "failed", 20),
		}, "failed 10"},
		{"news replaces it", Window{Receipts: receipt(9, "delivered", 30)}, "delivered 30"},
		{"an unknown ticket is passed over", Window{Receipts: receipt(8, "failed", 40)}, "delivered 30"},
		{"it outlives the plan", Window{Closed: []Key{{2, "lane"}}}, "delivered 30"},
	} {
		merge(t, a, step.window)
		if got := receipts(t, a); !slices.Equal(got, []string{"2 -1 pc 127.0.0.1 " + step.want}) {
			t.Errorf("%s: %q", step.name, got)
		}
	}
}

func TestFailedWindowStoresNothingAndCanBeRetried(t *testing.T) {
	a := open(t, statePath(t))
	exec := func(statement string) {
		if _, err := a.db.Exec(statement); err != nil {
			t.Fatal(err)
		}
	}
	exec(`CREATE TRIGGER fault BEFORE INSERT ON receipt BEGIN SELECT raise(ABORT, 'fault'); END`)
	w := Window{
		Transfers: []Transfer{transfer(1)}, Receipts: receipt(9, "delivered", 1),
		Changes: []Change{{Key: key, Runs: []blockmap.Range{{End: 5}}, Wants: []wire.Want{wantOf(7, 1)}}},
	}
	if _, err := a.Merge(&w); err == nil {
		t.Fatal("the merge succeeded")
	}
	var rows int
	err := a.db.QueryRow(`SELECT count(*) FROM (SELECT 1 FROM transfer UNION ALL SELECT 1 FROM wanted_run
		UNION ALL SELECT 1 FROM wanted_stripe)`).Scan(&rows)
	if err != nil || rows != 0 {
		t.Errorf("%d rows are left, error %v", rows, err)
	}
	exec(`DROP TRIGGER fault`)
	if plan := merge(t, a, w)[0]; len(plan.Runs) != 1 || len(plan.Repairs) != 1 || len(receipts(t, a)) != 1 {
		t.Errorf("the retry gives %+v", plan)
	}
}

func TestTwoAggregatorsShareAFile(t *testing.T) {
	path := statePath(t)
	var group sync.WaitGroup
	for i := range 2 {
		a := open(t, path)
		group.Go(func() {
			for block := range 50 {
				change := Change{Key: key, Wants: []wire.Want{wantOf(0, 50*i+block)}}
				if _, err := a.Merge(&Window{Changes: []Change{change}}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	got := planAfter(t, open(t, path), Change{Key: key}).Repairs
	if !slices.Equal(got, []wire.Want{{Need: 1, Blocks: blockmap.Span(0, 100)}}) {
		t.Errorf("got %v", got)
	}
}

// BenchmarkMerge takes windows of 1,000 PARREQs of one want each, which is 10 ms at 100,000 a second.
// Each window also retires the stripes of the one before, and reads the plan back.
func BenchmarkMerge(b *testing.B) {
	const window = 1000
	for _, stripes := range []uint32{8, window} {
		b.Run(fmt.Sprint(stripes, "stripes"), func(b *testing.B) {
			a := open(b, statePath(b))
			c := Change{Key: key, Wants: make([]wire.Want, window)}
			for b.Loop() {
				for i := range c.Wants {
					c.Wants[i] = wantOf(c.From+uint32(i)*7%stripes, i%128, (i+50)%128)
				}
				planAfter(b, a, c)
				c.Repaired = []blockmap.Range{{First: uint64(c.From), End: uint64(c.From + stripes)}}
				c.From += stripes
			}
			b.ReportMetric(float64(b.N*window)/b.Elapsed().Seconds(), "PARREQs/s")
		})
	}
}
