package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const httpFlag = "--http=127.0.0.1:6180"

// api calls a server from a host, and holds every answer against the OpenAPI file.
type api struct {
	t           *testing.T
	base, token string
	client      *http.Client
	router      routers.Router
}

func apiOf(server command, from *lab.Host) api {
	t := server.t
	link := regexp.MustCompile(`(http://\S+)/#token=(\w+)`).FindStringSubmatch(server.prints("#token=").Stdout())
	doc, err := openapi3.NewLoader().LoadFromFile("../../control/api/openapi.yaml")
	must(t, err)
	router, err := legacy.NewRouter(doc)
	must(t, err)
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = from.Do(func() error {
			conn, err = net.Dial(network, address)
			return err
		})
		return conn, err
	}
	return api{t, link[1], link[2], &http.Client{Timeout: patience,
		Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}, router}
}

// call sends any parts as a form.
func (a api) call(line string, want int, parts ...string) []byte {
	a.t.Helper()
	var sent bytes.Buffer
	form := multipart.NewWriter(&sent)
	for _, part := range parts {
		must(a.t, form.WriteField("part", part))
	}
	if len(parts) > 0 {
		must(a.t, form.Close())
	}
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequest(method, a.base+path, &sent)
	must(a.t, err)
	request.Header.Set("Content-Type", form.FormDataContentType())
	request.Header.Set("Authorization", "Bearer "+a.token)
	answer, err := a.client.Do(request)
	must(a.t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must(a.t, err)
	if answer.StatusCode != want {
		a.t.Fatalf("%s: got %s %s, want %d", line, answer.Status, body, want)
	}
	route, parameters, err := a.router.FindRoute(request)
	must(a.t, err)
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route,
			PathParams: parameters},
		Status: answer.StatusCode, Header: answer.Header,
	}
	must(a.t, openapi3filter.ValidateResponse(a.t.Context(), input.SetBodyBytes(body)))
	return body
}

func (a api) await(path, text string) (body []byte) {
	a.t.Helper()
	eventually(a.t, path+" has "+text, func() bool {
		body = a.call("GET "+path, 200)
		return bytes.Contains(body, []byte(text))
	})
	return body
}

func (a api) ended(id int) (job control.Transfer) {
	a.t.Helper()
	must(a.t, json.Unmarshal(a.await(fmt.Sprint("/api/v1/transfers/", id), `"ended"`), &job))
	return job
}

const upload = "POST /api/v1/transfers"

func TestAPIPushesAFolderAndSendsItAgainAfterARestart(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 2})
	host, early, late := lan.Server, lan.Receivers[0], lan.Receivers[1]
	// Its command keeps the job open until the test has seen that an open job cannot be sent again.
	listen(t, early, "--exec-untrusted", "--exec", "until [ -e go ]; do sleep 0.1; done")
	server := serve(t, host, httpFlag)
	a := apiOf(server, host)
	a.call(upload, 201, `{"files":[{"name":"work","entries":[{"path":"sub/a.txt","size":3},{"path":".hidden","size":2},
		{"path":"empty","folder":true},{"path":"zero"},{"path":"b","size":1}]}],
		"options":{"timeout_seconds":90,"to":["`+early.IP.String()+`","`+late.IP.String()+`"]}}`, "abc", "no", "", "b")
	a.call("POST /api/v1/transfers/1/resend", 409)
	writeFile(t, early, "go", 0)
	if job := a.ended(1); job.Delivered != 1 || !job.Resendable {
		t.Fatalf("got %+v", job)
	}
	a.await("/metrics", `cfdp_receipts_total{outcome="delivered"} 1`)
	a.await("/api/v1/receipts?job=1", "absent")
	a.await("/api/v1/receipts.csv?job=1", "delivered")
	a.await("/api/v1/server", `"queue":true`)
	a.await("/api/v1/openapi.yaml", "openapi:")
	a.await("/api/v1/pulls", "[]")
	a.await("/api/v1/transfers", "work")
	must(t, server.Kill())

	listen(t, late)
	a = apiOf(serve(t, host, httpFlag), host)
	a.call("POST /api/v1/transfers/1/resend", 201)
	if job := a.ended(2); job.State != control.Done || !slices.Equal(job.Options.To, []string{late.IP.String()}) {
		t.Fatalf("got %+v", job)
	}
	for _, receiver := range lan.Receivers {
		wantFile(t, receiver, "inbox/work/sub/a.txt", []byte("abc"))
		wantFile(t, receiver, "inbox/work/b", []byte("b"))
		wantOnly(t, receiver, "inbox/work", "b", "empty", "sub", "zero")
	}
	a.await("/api/v1/live", `"state":"done"`)
	cfdpsrv(t, host, "status", "--watch").prints(late.IP.String()).interrupt().succeeds()
	cfdpsrv(t, host, "status", "--watch", "--json").prints(`"event":"live"`).interrupt().succeeds()
}

func TestAPIKeepsToItsFolderAndItsSpool(t *testing.T) {
	host := newLAN(t, lab.Options{Receivers: 1}).Server
	writeFile(t, host, "private", 1)
	a := apiOf(serve(t, host, httpFlag, "--spool-limit", "1K"), host)
	must(t, os.Symlink("../private", at(host, "served/link")))
	for _, path := range []string{"../private", at(host, "private"), "link"} {
		a.call(upload, 422, `{"files":[{"name":"a","served":"`+path+`"}]}`)
	}
	for _, entry := range []string{`"../a","size":1`, `"/a","size":1`, `"a","size":2`, `"a"`, `"a","size":-1`,
		`"a","size":1},{"path":"a/b"`} {
		a.call(upload, 400, `{"files":[{"name":"a","entries":[{"path":`+entry+`}]}]}`, "x", "")
	}
	const waiting = `{"files":[{"name":"a"}],"options":{"expect":1}}`
	a.call(upload, 413, waiting, strings.Repeat("x", 1025))
	wantOnly(t, host, spoolFolder)
	a.call(upload, 201, waiting, strings.Repeat("x", 1000))
	a.call("POST /api/v1/transfers/1/cancel", 200)
	a.call(upload, 201, waiting, strings.Repeat("y", 1000))
	a.call("POST /api/v1/transfers/1/resend", 410)
	if a.ended(1).Resendable {
		t.Error("a job whose copy has gone is resendable")
	}
	cfdpsrv(t, host, "send", "private", httpFlag, "--port=7000", "--data-port=7001").failsWith("127.0.0.1:6180",
		"in use", "--http")
}

func TestSendIsWatchedAndCancelledFromAnotherMachine(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Server
	writeFile(t, host, "a", 4*mebibyte)
	must(t, os.WriteFile(at(host, "token"), []byte("\ufeff 0123456789abcdef \r\n"), 0o600))
	listen(t, lan.Receivers[0])
	sender := cfdpsrv(t, host, "send", "a", "--rate", "1M", "--http", ":6180", "--http-token-file", "token", "--json")
	a := apiOf(sender, lan.Receivers[0])
	stranger := a
	stranger.token = ""
	stranger.call("GET /api/v1/live", 401)
	stranger.call("GET /metrics", 401)
	stranger.await("/healthz", "ok")
	a.token = "0123456789abcdef"
	a.await("/api/v1/server", `"queue":false`)
	a.call(upload, 409, `{"files":[{"name":"b"}]}`, "b")
	var live control.Live
	must(t, json.Unmarshal(a.await("/api/v1/live", `"state":"receiving"`), &live))

	request, err := http.NewRequest(http.MethodGet, a.base+"/api/v1/events", nil)
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+a.token)
	stream, err := a.client.Do(request)
	must(t, err)
	defer stream.Body.Close()
	a.call(fmt.Sprintf("POST /api/v1/live/%d/cancel", live.Transfers[0].Ticket^1), 404)
	a.call(fmt.Sprintf("POST /api/v1/live/%d/cancel", live.Transfers[0].Ticket), 200)
	sender.exits(exitFailure).prints("cancelled")
	events, err := io.ReadAll(stream.Body)
	must(t, err)
	if text := string(events); strings.Count(text, "event: live\ndata: {") < 2 ||
		strings.Count(text, "event: transfers\ndata: {\"transfers\":[]}\n\n") != 1 {
		t.Errorf("the events were %s", text)
	}
}
