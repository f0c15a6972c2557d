package web

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// idleSender takes every job, and keeps it open until it is cancelled.
type idleSender struct{ pushes []*idlePush }

type idlePush struct {
	progress control.Progress
	done     chan struct{}
	once     sync.Once
}

func (s *idleSender) Start(job *jobs.Job) (jobs.Push, error) {
	s.pushes = append(s.pushes, &idlePush{progress: job.Progress, done: make(chan struct{})})
	return s.pushes[len(s.pushes)-1], nil
}

func (*idleSender) Check(*jobs.Job) error         { return nil }
func (*idleSender) Pulls() []control.Progress     { return []control.Progress{} }
func (*idleSender) CancelPush(ticket uint32) bool { return ticket == 7 }
func (*idleSender) Live() control.Live            { return control.Live{} }
func (*idleSender) Totals() control.Totals        { return control.Totals{} }

func (p *idlePush) Progress() control.Progress { return p.progress }
func (p *idlePush) Cancel()                    { p.once.Do(func() { close(p.done) }) }
func (p *idlePush) Done() <-chan struct{}      { return p.done }
func (p *idlePush) Err() error                 { return control.ErrCancelled }

// openAPI returns that of a real queue and a real entity, whose peer has no address to send to.
func openAPI(f *testing.F, sender *idleSender) *api.API {
	check := func(err error) {
		f.Helper()
		if err != nil {
			f.Fatal(err)
		}
	}
	entity, err := ccsds.Start(ccsds.Config{
		Listen: netip.MustParseAddrPort("127.0.0.1:0"), Locals: []ccsds.Local{{ID: 11}}, Peers: []ccsds.Peer{{ID: 5}},
		State: store.Memory,
	})
	check(err)
	f.Cleanup(func() { entity.Close() })
	// In memory where there is room for that, since every job is synced.
	dir, err := os.MkdirTemp("/dev/shm", "cfdp")
	if err != nil {
		dir = f.TempDir()
	}
	f.Cleanup(func() { check(os.RemoveAll(dir)) })
	state := filepath.Join(dir, "state.db")
	db, err := store.Open(state)
	check(err)
	f.Cleanup(func() { db.Close() })
	queue, err := jobs.Open(jobs.Config{
		Sender: sender, DB: db, State: state, About: control.About{SpoolLimit: 1 << 10, Entity: entity},
		Logger: slog.New(slog.DiscardHandler),
	})
	check(err)
	f.Cleanup(func() { queue.Close() })
	return api.ForQueue(sender, queue)
}

// Whatever is asked, the server is not at fault, its JSON is JSON, and without the token nothing is changed,
// nor read from another machine.
func FuzzRequest(f *testing.F) {
	const token = "the-right-token"
	sender := new(idleSender)
	api := openAPI(f, sender)
	const headers = " HTTP/1.1\nHost: localhost:1\nOrigin: http://localhost:1\nAuthorization: Bearer " + token +
		"\nContent-Type: "
	values := strings.NewReplacer("transactions/{id}", "transactions/11:1", "{id}", "1", "{ticket}", "7")
	for pattern := range routes(api, sender.Totals) {
		request := values.Replace(pattern) + "?ended=3&job=1&name=[a*"
		f.Add(request+headers+"application/json",
			`{"files":[{"served":"a"}],"options":{"priority":1,"meta":{"k":"v"},"to":["h"]}}`, true)
		f.Add(request+" HTTP/1.1\nHost: 127.0.0.1\nSec-Fetch-Site: none", "", false)
	}
	f.Add("GET /main.js"+headers+"text/plain\nRange: bytes=1-2", "", false)
	for _, file := range []string{
		`"size":1,"modified":"2026-01-02T03:04:05Z"`, `"entries":[{"path":"s","folder":true},{"path":"s/b","size":1}]`,
	} {
		f.Add("POST /api/v1/transfers"+headers+"multipart/form-data; boundary=b",
			"--b\r\n\r\n"+`{"files":[{"name":"a",`+file+"}]}\r\n--b\r\n\r\nx\r\n--b--", true)
	}
	sites := map[bool]http.Handler{}
	for _, loopback := range []bool{false, true} {
		g := &guard{token: token, loopback: loopback, names: []string{"localhost"}}
		sites[loopback] = handler(g, api, sender.Totals)
	}
	gone, cancel := context.WithCancel(f.Context())
	cancel() // so that an event stream ends

	f.Fuzz(func(t *testing.T, head, body string, loopback bool) {
		request, err := http.ReadRequest(bufio.NewReader(strings.NewReader(head + "\n\n")))
		if err != nil {
			return
		}
		request.Body, request.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
		answer := httptest.NewRecorder()
		sites[loopback].ServeHTTP(answer, request.WithContext(gone))
		for _, push := range sender.pushes {
			push.Cancel()
		}
		started := len(sender.pushes) > 0
		sender.pushes = nil

		kind, granted := answer.Header().Get("Content-Type"), answer.Code/100 == 2
		reads := request.Method == http.MethodGet || request.Method == http.MethodHead
		isData := strings.HasPrefix(request.URL.Path, "/api") || request.URL.Path == "/metrics" ||
			kind == "application/json"
		for fault, found := range map[string]bool{
			"the server is at fault":      answer.Code >= 500,
			"there is no policy":          answer.Header().Get("Content-Security-Policy") != policy,
			"the JSON is broken":          kind == "application/json" && !json.Valid(answer.Body.Bytes()),
			"the token was not needed":    granted && !strings.Contains(head, token) && (!reads || isData && !loopback),
			"201 and the queue disagree":  started != (answer.Code == http.StatusCreated),
			"it leads to some other site": strings.HasPrefix(answer.Header().Get("Location"), "//"),
		} {
			if found {
				t.Errorf("%s: %d %v %.200s", fault, answer.Code, answer.Header(), answer.Body)
			}
		}
	})
}
