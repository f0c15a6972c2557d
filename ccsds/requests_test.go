package ccsds

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

func (n *node) fetch(name string, options GetOptions) *Job {
	options.Route = toCraft
	r, err := n.ready().requests.get(name, options)
	check(n.sim.t, err)
	return r.job
}

func operations(n *node) (all []pdu.Operation) {
	for _, m := range sentOf[*pdu.Metadata](n.log) {
		operation, _ := pdu.ReadOperation(m.Messages)
		all = append(all, operation)
	}
	return all
}

func TestAGetTakesThreeTransactions(t *testing.T) {
	for _, options := range []Options{{Class: 2}, {Class: 1}, {Class: 1, Closure: new(true)}} {
		s := newSim(t, 1)
		g, c := s.pair()
		c.write("data/x.bin", sample)
		job := g.fetch("/data/x.bin", GetOptions{Options: options})
		result := s.succeed(job)
		g.mustHave("x.bin", sample)
		replies := operations(c)
		if len(operations(g)) != 1 || len(replies) != 2 ||
			idOf(*replies[0].Origin) != job.id || idOf(*replies[1].Origin) != job.id ||
			replies[1].PutResponse.Condition != 0 || result.Class != options.Class ||
			result.Path != filepath.Join(g.dir, "x.bin") ||
			sentOf[*pdu.Metadata](c.log)[0].Closure != (options.Closure != nil) {
			t.Errorf("%+v: got %+v from %+v", options, result, replies)
		}
	}
}

func TestAGetCompletesWithAnyOnePDULost(t *testing.T) {
	for lost, total := 0, 0; lost <= total; lost++ {
		s := newSim(t, 1)
		g, c := s.pair()
		c.write("f", sample)
		s.drop = func(n int, _ sent) bool { return n == lost }
		s.succeed(g.fetch("f", GetOptions{}))
		g.mustHold("f")
		if lost == 0 {
			total = s.count
		}
	}
}

func TestAProxyPutCarriesItsOptionsToAThirdEntity(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair()
	third := s.add(relay, func(c *Config, _ *Settings) { c.FilestoreRequests = true })
	c.write("f", sample)
	result := s.succeed(g.fetch("f", GetOptions{Beneficiary: "7", Options: Options{
		Destination: "g", Messages: [][]byte{[]byte("note")}, FlowLabel: []byte("urgent"),
		Filestore: []FilestoreRequest{{RenameFile, "g", "h"}},
		Handlers:  map[Condition]Handler{InactivityDetected: Suspend},
	}}))
	third.mustHave("h", sample)
	g.mustHold()
	told := third.told[0]
	if !result.Delivered || len(result.Filestore) != 1 || len(told.Messages) != 1 ||
		string(told.FlowLabel) != "urgent" ||
		!slices.Equal(sentOf[*pdu.Metadata](c.log)[0].Overrides, []pdu.Override{{Condition: 8, Handler: 2}}) {
		t.Errorf("got %+v, and the third was told %+v", result, told)
	}
}

func TestAGetOfWhatIsNotOfferedFails(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair()
	c.write(".hidden", nil)
	c.write("dir/f", nil)
	check(t, os.Symlink(g.write("secret", nil), filepath.Join(c.dir, "link")))
	for _, name := range []string{"none", "../11/secret", "link", ".hidden", "dir"} {
		result, err := s.finish(g.fetch(name, GetOptions{Options: Options{Destination: "got"}}))
		if !errors.Is(err, ErrFailed) || result.Condition != FilestoreRejection {
			t.Errorf("%s: %v", name, err)
		}
	}
	c.env.config.RefuseRequests = true
	if _, err := s.finish(g.fetch("dir/f", GetOptions{})); !errors.Is(err, ErrFailed) {
		t.Errorf("from an entity that refuses: %v", err)
	}
	g.mustHold("secret")
}

func TestCancellingAGetStopsThePeer(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(func(_ *Config, s *Settings) { s.Rate = 100e3 })
	c.write("f", content(1<<20))
	job := g.fetch("f", GetOptions{Options: Options{Class: 1}}) // so only the proxy put cancel can reach the sender
	s.wait(2 * time.Second)
	file := job.report().ID
	check(t, g.ready().cancel(job.id))
	if _, err := s.finish(job); !errors.Is(err, ErrCancelled) {
		t.Errorf("got %v", err)
	}
	c.mustEnd(file, Cancelled, CancelRequestReceived)
	g.mustHold()
}

func TestARequestThatIsNeverAnsweredFails(t *testing.T) {
	s := receiving(t)
	result, _ := s.sim.finish(s.fetch("f", GetOptions{Options: Options{Class: 1}}))
	if result.Condition != InactivityDetected {
		t.Errorf("in class 1: %+v", result)
	}
	if result, _ := s.sim.finish(s.fetch("f", GetOptions{})); result.Condition != AckLimitReached {
		t.Errorf("in class 2: %+v", result)
	}
}

func TestAProxyPutIsStillAnsweredAfterARestart(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(stateOnDisk, slowly)
	c.write("f", sample)
	job := g.fetch("f", GetOptions{})
	s.wait(2500 * time.Millisecond)
	c.crash()
	c.boot()
	s.succeed(job)
	if replies := operations(c); replies[len(replies)-1].PutResponse == nil {
		t.Errorf("sent %+v", replies)
	}
	g.mustHold("f")
}

func TestListings(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair()
	for _, name := range []string{"log/log1.txt", "log/B", "log/a", "log/z/x", "log/.hidden", "log/two\nlines", "top"} {
		c.write(name, nil)
	}
	check(t, os.Mkdir(filepath.Join(c.dir, "empty"), 0o777))
	for directory, want := range map[string]string{
		"log": "log/B\nlog/a\nlog/log1.txt\nlog/z/\n", "": "/empty/\n/log/\n/top\n",
		"/empty/": "", "none": "failed", "..": "failed", "top": "failed",
	} {
		r, err := g.ready().requests.list(directory, toCraft)
		check(t, err)
		got := "failed"
		if _, err := s.finish(r.job); err == nil {
			got = string(r.content)
		}
		if got != want || idOf(*r.response.state.operation.Origin) != r.job.id {
			t.Errorf("%q: got %q, want %q", directory, got, want)
		}
	}
	g.mustHold()
}

func TestListingsOfOtherEntitiesAreRead(t *testing.T) {
	got := parseListing("\uFEFFlog/b\r\n\r\nlog1.txt\nlog/Z/\nlog\\sub\\\nA", "log/", []string{"/", ":", `\`})
	want := []Entry{{"sub", true}, {"Z", true}, {"A", false}, {"b", false}, {"log1.txt", false}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v", got)
	}
}

func FuzzParseListing(f *testing.F) {
	f.Add("/data/img/\n/data/a.bin\r\n", "/data")
	f.Fuzz(func(t *testing.T, listing, directory string) {
		for _, entry := range parseListing(listing, directory, []string{"/", ":", `\`}) {
			if entry.Name == "" || strings.Contains(entry.Name, "\n") || !strings.Contains(listing, entry.Name) {
				t.Fatalf("got %q", entry.Name)
			}
		}
	})
}

func TestRemoteSuspendResumeAndStatus(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(func(c *Config, s *Settings) { s.Rate, c.MaxOutgoing = 1e6, 1 })
	stranger := s.add(relay)
	job := g.send("f", content(1<<20), Options{})
	s.wait(time.Second)
	ask := func(n *node, kind pdu.QueryKind, wantStatus uint8, wantState State) string {
		t.Helper()
		r, err := n.ready().requests.query(kind, job.id, toCraft)
		check(t, err)
		s.until("it was answered", r.job.finished)
		answer := r.response.state.operation.Answer
		check(t, r.job.err)
		if answer.Status != wantStatus || answer.Suspended != (wantState == Suspended) ||
			c.status(job.id).State != wantState {
			t.Fatalf("%x: %+v, and it is %s", kind, answer, c.status(job.id).State)
		}
		return string(r.content)
	}
	ask(stranger, pdu.QuerySuspend, pdu.StatusUnrecognized, Active)
	ask(g, pdu.QuerySuspend, pdu.StatusActive, Suspended)
	ask(g, pdu.QueryResume, pdu.StatusActive, Active)
	s.succeed(job)
	if report := ask(g, pdu.QueryStatus, pdu.StatusTerminated, Done); !strings.Contains(report, "progress: 1048576") {
		t.Errorf("the report is %q", report)
	}
}

// FuzzEntity feeds an entity any PDUs while it sends, asks and receives. It must stay whole, and end all in time.
func FuzzEntity(f *testing.F) {
	script := func(h pdu.Header, bodies ...pdu.Body) (stream []byte) {
		for _, body := range bodies {
			stream = pdu.Append(stream, h, body)
		}
		return stream
	}
	theirs := pdu.Header{IDWidth: 1, SequenceWidth: 1, Source: craft, Destination: ground}
	ours := pdu.Header{IDWidth: 1, SequenceWidth: 1, Source: ground, Destination: craft}
	id := &pdu.TransactionID{Source: pdu.Entity{ID: ground, Width: 1}, Sequence: 1, SequenceWidth: 1}
	f.Add(script(theirs, data(9, 20), metadata(20), &pdu.Prompt{}, eof(sample[:20]), data(0, 9),
		ackFinished(NoError)), uint8(0))
	f.Add(script(ours, nak(0, 9, 0, 0, 1, 9), &pdu.KeepAlive{}, gotEOF, delivered), uint8(1))
	for i, operation := range []pdu.Operation{
		{Put: &pdu.ProxyPut{Beneficiary: pdu.Entity{ID: craft, Width: 1}, Source: "f"}}, {List: &pdu.Listing{}},
		{Query: &pdu.Query{Kind: pdu.QueryStatus, About: *id}},
		{PutResponse: &delivered.Outcome, Origin: id}, {PutCancel: true, Origin: id},
	} {
		options := pdu.Options{
			Messages: operation.Messages(), Requests: []pdu.Request{{Action: 3, First: "f", Second: "f"}},
		}
		f.Add(script(theirs, &pdu.Metadata{Options: options}, eof(nil)), uint8(i))
	}
	f.Fuzz(func(t *testing.T, stream []byte, pause uint8) {
		s := receiving(t, subdirectories, func(c *Config, _ *Settings) {
			c.FilestoreRequests, c.MaxFileSize = true, 1<<20
		})
		s.table.sequences[ground] = 0
		s.send("f", sample, Options{})
		s.fetch("g", GetOptions{})
		for count := 0; len(stream) > 0 && count < 12; count++ {
			_, _, rest, _ := new(pdu.Decoder).Decode(stream)
			s.hear(stream[:len(stream)-len(rest)], addressOf(craft))
			stream = rest
			s.after(time.Duration(pause) * 50 * time.Millisecond)
		}
		s.after(time.Minute)
		for range 3 { // cancelling a proxy put starts its response
			for id := range s.table.open {
				_ = s.ready().resume(id) // an earlier cancellation may have ended it
				_ = s.ready().cancel(id)
			}
			s.after(time.Hour)
		}
		around, _ := os.ReadDir(s.sim.root)
		if len(s.table.open)+s.table.incoming+s.table.outgoing+len(s.requests.pending) != 0 || len(around) != 1 {
			t.Fatalf("left %v open, %d requests, and %v", s.table.list(0), len(s.requests.pending), around)
		}
	})
}
