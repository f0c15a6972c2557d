package compat

// The sender's part of the state database, and the spool.

import (
	"bytes"
	"database/sql"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/server"
)

// century keeps the fixtures' history from being pruned, as it would be after 90 days if the setting were lost.
const century = 100 * 365 * 24 * time.Hour

type queue struct {
	*api.Client
	t *testing.T
}

func serveQueue(t *testing.T, config server.Config) (*server.Server, queue) {
	config.Dir, config.State, config.Queue = site+"served", stateFile, new(server.QueueConfig)
	return startServer(t, config), queue{api.NewClient(control.SocketFor(stateFile)), t}
}

// submit uploads the contents of the names that follow.
func (q queue) submit(file control.File, options control.Options, names ...string) int64 {
	q.t.Helper()
	var uploads []io.Reader
	for _, name := range names {
		uploads = append(uploads, bytes.NewReader(contentOf(name)))
	}
	jobs, err := q.Submit(bounded(q.t), control.Submission{Files: []control.File{file}, Options: options}, uploads)
	must(q.t, err)
	return jobs[0].ID
}

func (q queue) await(id int64, want control.State) {
	q.t.Helper()
	var job control.Transfer
	eventually(q.t, fmt.Sprint("job ", id, " ends"), func() bool {
		var err error
		job, err = q.Transfer(q.t.Context(), id)
		must(q.t, err)
		return !job.Ended.IsZero()
	})
	if job.State != want {
		q.t.Fatalf("got %+v, want it %s", job, want)
	}
}

func openState(t *testing.T) *sql.DB {
	db, err := store.Open(stateFile)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func makeQueue(t *testing.T) {
	write(t, site+"served/slides.pdf", contentOf("slides.pdf"))
	s, q := serveQueue(t, server.Config{Retain: century, Rate: 100e3})
	desks := []listener{listen(t, client.Config{Name: "desk-1"}, client.ListenOptions{}),
		listen(t, client.Config{Name: "desk-2"}, client.ListenOptions{})}
	q.await(q.submit(control.File{Name: "notes.txt"}, control.Options{Expect: 2, Meta: map[string]string{"room": "12"}},
		"notes.txt"), control.Done)
	q.await(q.submit(control.File{Served: "slides.pdf"}, control.Options{To: []string{"desk-1", "desk-9"}, Timeout: 3}),
		control.Failed)
	for i, desk := range desks {
		desk.stop()
		must(t, os.RemoveAll(fmt.Sprint(site, "desk-", i+1)))
	}
	_, err := q.Cancel(bounded(t), q.submit(control.File{Name: "draft.txt"}, control.Options{Expect: 1}, "draft.txt"))
	must(t, err)

	// A listener that comes late and loses packets leaves both kinds of row in the plan.
	update := q.submit(control.File{Name: "update.bin"}, control.Options{Expect: 1, Priority: 5}, "update.bin")
	run := control.Entry{Path: "bin/run", Size: int64(sizes["kit/bin/run"]), Executable: true}
	q.submit(control.File{Name: "kit", Entries: []control.Entry{run}},
		control.Options{Expect: 1, Gather: patience.Seconds(), To: []string{"desk-3"}}, "kit/bin/run")
	eventually(t, "a stripe has passed", func() bool {
		job, err := q.Transfer(t.Context(), update)
		return err == nil && job.Passed > job.Size/3
	})
	late, db := listen(t, client.Config{Name: "late", SimulatedLoss: 0.1}, client.ListenOptions{}), openState(t)
	eventually(t, "the plan has a run and a stripe", func() (has bool) {
		must(t, db.QueryRow(`SELECT EXISTS (SELECT 1 FROM wanted_run JOIN wanted_stripe USING (transfer, lane))`).Scan(&has))
		return has
	})
	must(t, s.Close())
	late.stop()
	must(t, os.RemoveAll(site+"late"))
}

func wantLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestServerListsTheStoredJobsAndReceipts(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		must(t, store.Prune(t.Context(), openState(t), time.Now().AddDate(1, 0, 0)))
		_, q := serveQueue(t, server.Config{})
		jobs, err := q.Transfers(bounded(t), 10)
		must(t, err)
		var lines []string
		for _, j := range jobs {
			state, o := j.State, j.Options
			if j.Ended.IsZero() {
				state = "open" // it may have begun again by now
			}
			lines = append(lines, fmt.Sprintln(j.ID, state, j.Name, j.Size-j.FolderHead, j.Delivered, j.Error != "",
				o.Priority, o.Expect, o.To, o.Meta))
		}
		wantLines(t, lines,
			"1 done notes.txt 300 2 false 0 2 [] map[room:12]\n",
			"2 failed slides.pdf 500 1 true 0 0 [desk-1 desk-9] map[]\n",
			"3 cancelled draft.txt 100 0 true 0 1 [] map[]\n",
			"4 open update.bin 30000 0 false 5 1 [] map[]\n",
			"5 open kit 200 0 false 0 1 [desk-3] map[]\n",
		)

		lines = nil
		for _, j := range jobs[:2] {
			receipts, err := q.Receipts(bounded(t), control.Filter{Job: j.ID})
			must(t, err)
			for _, r := range receipts {
				if r.Ticket != j.Ticket || r.At.Before(j.Submitted) || r.At.After(j.Ended) {
					t.Errorf("%+v is not of %+v", r, j)
				}
				lines = append(lines, fmt.Sprintf("%s %s %s %v", r.Name, r.Host, r.Outcome, r.Address))
			}
		}
		slices.Sort(lines)
		wantLines(t, lines, "notes.txt desk-1 delivered 127.0.0.1", "notes.txt desk-2 delivered 127.0.0.1",
			"slides.pdf desk-1 delivered 127.0.0.1", "slides.pdf desk-9 absent invalid IP")
	})
}

func TestServerSendsTheQueuedJobsFromTheSpool(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		listen(t, client.Config{Name: "desk-3"}, client.ListenOptions{})
		_, q := serveQueue(t, server.Config{})
		q.await(4, control.Done)
		q.await(5, control.Done)
		wantArrived(t, "desk-3", "update.bin")
		wantArrived(t, "desk-3", "kit/bin/run")
		if info, err := os.Stat(site + "desk-3/kit/bin/run"); err != nil || info.Mode()&0o100 == 0 {
			t.Errorf("the program has lost its run bit: %v", err)
		}
		if id := q.submit(control.File{Served: "slides.pdf"}, control.Options{}); id != 6 {
			t.Errorf("the next job is %d", id)
		}
	})
}

// A copy of the spool has other inodes, and so other tickets. The plan is therefore read as a server would for the old
// one.
func TestAggregatorReadsTheStoredPlan(t *testing.T) {
	forEachRelease(t, func(t *testing.T) {
		db, change := openState(t), nakagg.Change{Load: true}
		must(t, store.Prune(t.Context(), db, time.Now().AddDate(1, 0, 0)))
		must(t, db.QueryRow(`SELECT id, lane FROM transfer JOIN wanted_run ON transfer = id WHERE job = 4`).Scan(&change.Transfer, &change.Lane))
		aggregator, err := nakagg.New(db)
		must(t, err)
		plans, err := aggregator.Merge(&nakagg.Window{Changes: []nakagg.Change{change}})
		must(t, err)
		plan := plans[0]
		if len(plan.Runs) == 0 || len(plan.Repairs) == 0 || plan.Runs[len(plan.Runs)-1].End > 4 {
			t.Fatalf("the plan is %+v", plan)
		}
		for _, want := range plan.Repairs {
			if want.Stripe >= 4 || want.Need == 0 || want.Need > want.Blocks.Len() {
				t.Errorf("the plan wants %+v", want)
			}
		}
	})
}
