package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	pageAddress = "127.0.0.1:6180"
	pageLink    = "http://" + pageAddress + "/"
	markup      = `<img src=x onerror="document.title=1">&amp;`
	noMarkup    = `!document.querySelector("main img") && document.title === "cfdp"`
)

// servePage returns the server and the link that it printed.
func servePage(t *testing.T, host *lab.Host, flags ...string) (command, string) {
	t.Helper()
	server := serve(t, host, append(flags, "--http", pageAddress)...)
	return server, server.link()
}

func (c command) link() string {
	c.t.Helper()
	line, err := c.WaitLine(pageLink, patience)
	must(c.t, err)
	_, fragment, _ := strings.Cut(line.Text, pageLink)
	return pageLink + fragment
}

// listenAs is listen under a host name of its own.
func listenAs(t *testing.T, host *lab.Host, name string, flags ...string) command {
	t.Helper()
	args := []string{"--uts", "sh", "-c", `hostname "$0" && exec "$@"`, name, lab.Program(t, "cfdpcln"), "listen",
		"--dir", inbox}
	return start(t, host, "unshare", append(args, flags...)...).prints("listening")
}

func TestPageSendsWatchesAndCancels(t *testing.T) {
	testbed.OnlyLong(t)
	lan := newLAN(t, lab.Options{Receivers: 6})
	host, fussy, others := lan.Server, lan.Receivers[0], lan.Receivers[1:]
	_, link := servePage(t, host, "--rate", "8M")
	page := openTab(t, host, link)
	page.shows(1, "#connection", "live")
	page.shows(1, "#no-machines", "cfdpcln listen")
	page.await(`location.hash === ""`)
	page.screenshot("empty")

	refuser := listenAs(t, fussy, "desk-1", "--max-size", "1M")
	for i, receiver := range others {
		listenAs(t, receiver, fmt.Sprint("desk-", i+2))
		must(t, receiver.Lose(float64(i), "udp dport 6121"))
	}
	page.shows(6, ".machine[data-state=idle]", "desk-")

	small := writeFile(t, host, markup, 50*kibibyte)
	page.pick("#files", at(host, markup))
	page.shows(1, "#chosen li", markup)
	page.typeIn("#meta", "room")
	page.press("#submit")
	page.shows(1, "#send-status", "is not KEY=VALUE")
	page.typeIn("#meta", "=12")
	page.do(chromedp.SetValue(chromedp.CSS("#priority"), "3"))
	page.press("#submit")
	page.shows(6, ".machine[data-state=done]", markup)
	page.shows(1, "#history li[data-state=done]", "priority 3 · room=12")
	page.shows(1, "#history summary", markup)
	page.await(noMarkup)
	for _, receiver := range lan.Receivers {
		wantFile(t, receiver, inbox+"/"+markup, small)
	}

	lecture := writeFile(t, host, "lecture.mp4", 12*mebibyte)
	writeFile(t, host, "wrong.iso", 30*mebibyte)
	port := cutAfter(t, host, 10*mebibyte) // so that the lecture is still there to be looked at
	page.drop(at(host, "lecture.mp4"), at(host, "wrong.iso"))
	page.press("#submit")
	page.shows(1, "#waiting li", "wrong.iso")
	page.shows(1, ".machine[data-state=failed]", "desk-1")
	page.await(`document.querySelector(".transfer progress")?.value > 0.5`)
	page.shows(1, ".transfer .rate", "Mbit/s")
	page.shows(1, ".transfer", "times as much")
	page.shows(1, ".transfer .wanted", "")
	port.reconnect()
	page.screenshot("busy")
	page.resize(phoneWidth, "dark")
	page.screenshot("phone")
	page.resize(deskWidth, "light")
	for _, receiver := range others {
		awaitContent(t, receiver, inbox+"/lecture.mp4", lecture)
	}
	page.shows(1, "#history li[data-state=failed]", "5 delivered · 1 failed")

	page.shows(1, ".transfer", "wrong.iso")
	page.shows(5, ".machine[data-state=receiving]", "wrong.iso")
	page.press(".transfer .cancel")
	page.shows(1, "#history li[data-state=cancelled]", "wrong.iso")
	page.shows(1, "#no-transfers", "")
	page.shows(5, ".machine[data-state=cancelled]", "wrong.iso")
	page.shows(0, "#ccsds", "")

	const failedJob = "#history li[data-state=failed] "
	page.press(failedJob + "summary")
	page.shows(5, failedJob+"tr[data-state=delivered]", "desk-")
	page.shows(1, failedJob+"tr[data-state=failed]", "desk-1")
	page.screenshot("failed")
	page.press(failedJob + ".csv")
	eventually(t, "the receipts are saved", func() bool {
		text, _ := os.ReadFile(at(host, downloads+"/receipts-2.csv"))
		return strings.Count(string(text), "lecture.mp4") == len(lan.Receivers)
	})

	must(t, refuser.Kill())
	listenAs(t, fussy, "desk-1")
	page.press(failedJob + ".resend")
	page.shows(1, "#history li[data-state=done]", "lecture.mp4")
	wantFile(t, fussy, inbox+"/lecture.mp4", lecture)
}

func TestPageSendsFolders(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, receiver := lan.Server, lan.Receivers[0]
	listen(t, receiver)
	_, link := servePage(t, host)
	page := openTab(t, host, link)
	page.shows(1, "#send", "")
	for _, name := range []string{"picked", "dropped"} {
		top, deep := writeFile(t, host, name+"/z.txt", 3), writeFile(t, host, name+"/sub/a.txt", 70*kibibyte)
		writeFile(t, host, name+"/.git/config", 3)
		want := []string{"sub", "z.txt"}
		if name == "picked" {
			page.pick("#folder", at(host, name))
		} else {
			must(t, os.Mkdir(at(host, name+"/empty"), 0o755))
			want = append([]string{"empty"}, want...)
			page.drop(at(host, name))
		}
		page.shows(1, "#chosen li", "2 files · 1 hidden item left out")
		page.press("#submit")
		page.shows(1, "#history li[data-state=done]", name)
		wantFile(t, receiver, inbox+"/"+name+"/z.txt", top)
		wantFile(t, receiver, inbox+"/"+name+"/sub/a.txt", deep)
		wantOnly(t, receiver, inbox+"/"+name, want...)
	}
}

func TestPageStopsAnUploadAndShowsOlderJobs(t *testing.T) {
	testbed.OnlyLong(t)
	host := newLAN(t, lab.Options{}).Server
	server, link := servePage(t, host)
	page := openTab(t, host, link)
	writeFile(t, host, "large", 40*mebibyte)
	page.shows(1, "#send", "")
	page.pick("#files", at(host, "large"))
	must(t, server.Pause()) // so that the upload cannot end first
	page.press("#submit")
	page.press("#stop-upload")
	page.shows(1, "#send-status", "was stopped")
	page.shows(1, "#chosen li", "large")
	must(t, server.Resume())

	const jobs, pageful = 53, 50
	args := []string{"submit", "--one-way"}
	for i := range jobs {
		args = append(args, fmt.Sprint("small-", i))
		writeFile(t, host, args[len(args)-1], 1)
	}
	cfdpsrv(t, host, args...).succeeds()
	page.shows(1, "#no-transfers", "")
	page.shows(pageful, "#history > li", "")
	page.press("#older")
	page.shows(jobs, "#history > li", "small-")
	page.shows(0, "#older", "")
	page.shows(0, "#history > li, #live", "large")
}

func TestPageOutlivesTheServerAndAsksForTheToken(t *testing.T) {
	testbed.OnlyLong(t)
	host := newLAN(t, lab.Options{}).Server
	server, _ := servePage(t, host)
	page := openTab(t, host, pageLink)
	page.shows(1, "#connection", "live")
	page.shows(1, "#locked", "need the token")
	must(t, server.Kill())
	page.shows(1, "#lost", "Lost the server")
	page.screenshot("lost")

	// This one has no queue, and waits for a machine that never comes.
	writeFile(t, host, "notes.txt", kibibyte)
	sender := cfdpsrv(t, host, "send", "notes.txt", "--expect", "1", "--http", pageAddress)
	page.shows(0, "#lost, #send", "")
	page.press("#live .cancel")
	page.shows(1, "#locked", "needs the server's token")
	page.typeIn("#token", sender.link()+"\r")
	page.shows(0, "#locked", "")
	page.press("#live .cancel")
	sender.exits(exitFailure).prints("cancelled")
}

// crowd is a made-up room, with every kind of trouble among the last machines.
func crowd(size int) (live control.Live) {
	trouble := []control.MachineState{control.MachineUnicast, control.MachineLagging, control.MachineSilent,
		control.MachineFailed}
	for i := range size {
		machine := control.Machine{
			Receiver: fmt.Sprint(i), Host: fmt.Sprintf("node-%04d", i),
			Address: netip.AddrFrom4([4]byte{10, 77, byte(i >> 8), byte(i)}),
			State:   control.MachineReceiving, Name: "disk.img", Share: float64(60+i%9) / 100, Loss: float64(i%7) / 200,
		}
		if rank := size - 1 - i; rank < 2*len(trouble) {
			machine.State, machine.Reason = trouble[rank/2], markup
		}
		live.Machines = append(live.Machines, machine)
	}
	return live
}

func TestPageShowsAThousandMachines(t *testing.T) {
	testbed.OnlyLong(t)
	host := newLAN(t, lab.Options{}).Server
	live, err := json.Marshal(crowd(1000))
	must(t, err)
	mock := http.NewServeMux()
	mock.Handle("/", http.FileServer(http.Dir("../../control/web/page")))
	mock.HandleFunc("/api/v1/server", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("{}")) })
	mock.HandleFunc("/api/v1/events", func(w http.ResponseWriter, r *http.Request) {
		for ; r.Context().Err() == nil; time.Sleep(time.Second) {
			_, _ = fmt.Fprintf(w, "event: live\ndata: %s\n\n", live)
			_ = http.NewResponseController(w).Flush()
		}
	})
	var listener net.Listener
	must(t, host.Do(func() (err error) { listener, err = net.Listen("tcp", pageAddress); return err }))
	server := &http.Server{Handler: mock, ReadHeaderTimeout: patience}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })

	page := openTab(t, host, pageLink+"#token=any")
	page.shows(1000, ".machine", "node-")
	page.shows(1, ".machine:first-child[data-state=failed]", markup)
	page.await(noMarkup)
	page.shows(1, "#filters button", "992 receiving")
	page.screenshot("thousand")
	page.press("#filters [data-state=silent]")
	page.shows(2, ".machine", "")
	page.press("#filters [data-state=all]")
	page.typeIn("#search", "NODE-012")
	page.shows(10, ".machine", "")
	page.typeIn("#search", "x")
	page.shows(1, "#no-match", "")
}
