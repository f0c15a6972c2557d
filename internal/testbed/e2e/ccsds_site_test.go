package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	downlink     = "downlink"
	transactions = "/api/v1/ccsds/transactions"
)

// siteStation starts entity 5, whose peer 11 is on the same host.
func siteStation(t *testing.T, host *lab.Host, flags ...string) command {
	t.Helper()
	args := strings.Fields("ccsds serve --entity 5 --listen 127.0.0.1:5111 --peer 11=127.0.0.1:5222 --dir " + downlink)
	return cfdpsrv(t, host, append(args, flags...)...)
}

// craftPuts sends a file as entity 11, which works alone.
func craftPuts(t *testing.T, host *lab.Host, args ...string) command {
	t.Helper()
	entity := strings.Fields("ccsds put --entity 11 --listen 127.0.0.1:5222 --peer 5=127.0.0.1:5111 --state craft.db")
	return cfdpsrv(t, host, append(entity, args...)...)
}

func TestGatewayMulticastsWhatArrives(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 2})
	host := lan.Server
	for _, receiver := range lan.Receivers {
		listen(t, receiver)
	}
	// At the link's rate, the multicast would outlast the test's patience.
	gateway := siteStation(t, host, "--gateway", "--subdirectories", "--rate", "10k", httpFlag).prints("serving as")
	image := writeFile(t, host, "image", 300*kibibyte)
	craftPuts(t, host, "image", "pass-7/image.raw").succeeds()
	a := apiOf(gateway, host)
	if job := a.awaitJob(1); job.Delivered != 2 {
		t.Errorf("got %+v", job)
	}
	for _, receiver := range lan.Receivers {
		wantFile(t, receiver, inbox+"/pass-7/image.raw", image)
	}
	cfdpsrv(t, host, "status", "--all").succeeds().prints("pass-7/image.raw")
	cfdpsrv(t, host, "receipts").succeeds().prints(lan.Receivers[1].IP.String())
	a.await("/metrics", `cfdp_receipts_total{outcome="delivered"} 2`)
	a.await("/metrics", `cfdp_ccsds_transactions_total{state="done"} 1`)
	cfdpcln(t, lan.Receivers[0], "get", "pass-7/image.raw", "--timeout", "1s").exits(exitFailure)
	gateway.interrupt().succeeds()
}

func TestGatewayKeepsReplacedFilesForALatecomerAcrossACrash(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, late := lan.Server, lan.Receivers[0]
	must(t, os.WriteFile(at(host, "entity.yaml"), []byte("gateway: true\n"), 0o644))
	flags := strings.Fields("--config entity.yaml --overwrite --gateway-expect 1 --gateway-timeout 1m --gateway-rate 50M --spool-limit 400K")
	gateway := siteStation(t, host, flags...).prints("serving as")
	first, second := writeFile(t, host, "first", 100*kibibyte), writeFile(t, host, "second", 150*kibibyte)
	craftPuts(t, host, "first", "log").succeeds()
	gateway.prints("as job 1")
	craftPuts(t, host, "second", "log").succeeds()
	writeFile(t, host, "huge", 401*kibibyte)
	craftPuts(t, host, "huge").succeeds()
	gateway.prints("as job 2", "huge will not be multicast", "--spool-limit")
	must(t, gateway.Kill())

	a := apiOf(siteStation(t, host, append(flags, httpFlag)...), host)
	listen(t, late)
	a.awaitJob(1)
	a.awaitJob(2)
	a.call("GET /api/v1/transfers/3", 404)
	entries, err := os.ReadDir(at(late, inbox))
	must(t, err)
	got := map[string]bool{}
	for _, entry := range entries {
		content, _ := os.ReadFile(at(late, inbox+"/"+entry.Name())) // a folder has none
		got[string(content)] = true
	}
	if !got[string(first)] || !got[string(second)] {
		t.Errorf("the latecomer has %v, which are not both versions", entries)
	}
}

func TestGatewayRefusesWhatCannotWork(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	siteStation(t, host, "--gateway-expect", "2").exits(exitUsage).prints("need --gateway")
	siteStation(t, host, "--gateway", "--gateway-rate", "100").exits(exitUsage).prints("at least 2k")
	siteStation(t, host, "--gateway", "--wire", "rfc1235").exits(exitUsage).prints("native or cftp")
	a := apiOf(serve(t, host, httpFlag), host)
	siteStation(t, host, "--gateway").failsWith("another cfdpsrv", "--state")
	siteStation(t, host, httpFlag).failsWith("in use", "--http")
	siteStation(t, host, "--gateway", "--state", "own.db").prints("serving as")
	for _, line := range []string{"GET " + transactions, "GET " + transactions + "/5:1",
		"POST " + transactions + "/5:1/cancel"} {
		if body := a.call(line, 404); !strings.Contains(string(body), "ccsds serve") {
			t.Errorf("%s: %s", line, body)
		}
	}
	if body := a.call("GET /metrics", 200); strings.Contains(string(body), "ccsds") {
		t.Errorf("a server with no entity has\n%s", body)
	}
}

func (a api) awaitJob(id int) control.Transfer {
	a.t.Helper()
	a.await("/api/v1/transfers", fmt.Sprintf(`"id":%d,`, id))
	return a.ended(id)
}

func (a api) transaction(line string) (t ccsds.Transaction) {
	a.t.Helper()
	must(a.t, json.Unmarshal(a.call(line, 200), &t))
	return t
}

func TestAPISteersAnEntityThatMulticastsNothing(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	a := apiOf(siteStation(t, host, httpFlag).prints("serving as"), host)
	if sockets := start(t, host, "cat", "/proc/net/udp", "/proc/net/udp6").succeeds().Stdout(); strings.Count(sockets,
		"\n") != 2+1 {
		t.Errorf("want two headings and the entity's socket:\n%s", sockets)
	}
	a.await("/api/v1/server", `"wire":"","spool_limit":0,"queue":false,"ccsds":true`)
	for _, path := range []string{transactions, "/api/v1/live", "/api/v1/pulls", "/api/v1/transfers",
		"/api/v1/receipts"} {
		a.await(path, "[]")
	}
	a.call("GET /healthz", 200)
	a.call(upload, 409, `{"files":[{"name":"a","served":"a"}]}`)

	writeFile(t, host, "plan", kibibyte)
	id := strings.TrimSpace(cfdpsrv(t, host, "ccsds", "put", "--no-wait", "plan").succeeds().Stdout())
	one := transactions + "/" + id
	stranger := a
	stranger.token = "wrong"
	stranger.call("POST "+one+"/cancel", 401)
	if got := stranger.transaction("GET " + one); !got.Outgoing || got.Peer != 11 || got.Size != kibibyte ||
		got.State != ccsds.Active {
		t.Errorf("got %+v", got)
	}
	a.await("/metrics", "cfdp_ccsds_open_transactions 1")
	for _, step := range [][2]string{{"suspend", "suspended"}, {"resume", "active"}, {"cancel", "cancelled"}} {
		if got := a.transaction("POST " + one + "/" + step[0]); string(got.State) != step[1] {
			t.Errorf("after %s: %+v", step[0], got)
		}
	}

	craftPuts(t, host, "plan").succeeds()
	a.await("/metrics", `cfdp_ccsds_transactions_total{state="done"} 1`)
	ended := regexp.MustCompile(`11:\d+`).Find(a.await(transactions, `"delivered":true`))
	a.call("POST "+transactions+"/"+string(ended)+"/suspend", 409)
	a.call("GET "+transactions+"/7:7", 404)
	a.call("POST "+transactions+"/7:7/resume", 404)
	a.call("GET "+transactions+"/seven", 400)
	a.call("GET "+transactions+"?ended=1001", 400)
	if body := a.call("GET /metrics", 200); strings.Contains(string(body), "cfdp_sent_bytes_total") {
		t.Errorf("an entity with no gateway has\n%s", body)
	}
}

func TestGatewaySignsAndEncrypts(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	host, insider, outsider := lan.Server, lan.Receivers[0], lan.Receivers[1]
	sender, receiver := guardedLAN(t, lan)
	listen(t, insider, receiver...)
	listen(t, outsider)
	a := apiOf(siteStation(t, host, with(sender, "--gateway", "--gateway-expect", "1",
		httpFlag)...).prints("serving as"), host)
	image := writeFile(t, host, "image", 300*kibibyte)
	craftPuts(t, host, "image").succeeds()
	if job := a.awaitJob(1); job.Delivered != 1 {
		t.Errorf("got %+v", job)
	}
	wantFile(t, insider, inbox+"/image", image)
	wantOnly(t, outsider, inbox)
}

func TestGatewayPushesAFileOnceTheSpoolHasRoomForIt(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, late := lan.Server, lan.Receivers[0]
	gateway := siteStation(t, host, "--gateway", "--gateway-expect", "1", "--spool-limit", "400K",
		httpFlag).prints("serving as")
	a := apiOf(gateway, host)
	first, second := writeFile(t, host, "first", 300*kibibyte), writeFile(t, host, "second", 301*kibibyte)
	craftPuts(t, host, "first").succeeds()
	gateway.prints("as job 1")
	craftPuts(t, host, "second").succeeds()
	gateway.prints("will be tried again", "spool")
	listen(t, late)
	a.awaitJob(1)
	gateway.prints("as job 2")
	a.awaitJob(2)
	wantFile(t, late, inbox+"/first", first)
	wantFile(t, late, inbox+"/second", second)
}
