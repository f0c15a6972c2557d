package e2e

import (
	"database/sql"
	"slices"
	"strings"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func storedReceipts(t *testing.T, host *lab.Host, name string) (receipts []string) {
	t.Helper()
	db, err := sql.Open("sqlite3", at(host, ".local/state/cfdp/state.db"))
	must(t, err)
	defer db.Close()
	rows, err := db.Query(`SELECT address || ' ' || outcome FROM receipt JOIN transfer ON id = receipt.transfer
		WHERE name = ? ORDER BY address`, name)
	must(t, err)
	defer rows.Close()
	for rows.Next() {
		var receipt string
		must(t, rows.Scan(&receipt))
		receipts = append(receipts, receipt)
	}
	must(t, rows.Err())
	return receipts
}

func TestSendReportsAndStoresReceipts(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 3})
	content := writeFile(t, lan.Server, "slides.pdf", 2*mebibyte)
	var want []string
	for _, host := range lan.Receivers {
		listen(t, host)
		want = append(want, host.IP.String()+" delivered")
	}
	send := sendToAll(t, lan, "slides.pdf").succeeds().prints("3 of 3 confirmed")
	for _, host := range lan.Receivers {
		send.prints(host.IP.String())
		wantFile(t, host, "inbox/slides.pdf", content)
		wantOnly(t, host, inbox, "slides.pdf")
	}
	if got := storedReceipts(t, lan.Server, "slides.pdf"); !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestExpectServesLatecomersThenExits(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "a", 500*kibibyte)
	first := listen(t, lan.Receivers[0], "--count", "1")
	send := cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--timeout", "1h", "--json", "--name", "b")
	first.succeeds()
	late := listen(t, lan.Receivers[1], "--count", "1", "--json")
	if e := send.succeeds().onlyEvent("sent"); e.Delivered != 2 || e.Expected != 2 || e.SentBytes < 2*e.Size {
		t.Errorf("got %+v", e)
	}
	receipts := send.events("receipt")
	if len(receipts) != 2 || receipts[1].Address != lan.Receivers[1].IP.String() || receipts[1].Outcome != "delivered" {
		t.Errorf("got %+v", receipts)
	}
	late.succeeds().onlyEvent("ready")
	wantFile(t, lan.Receivers[1], late.onlyEvent("done").Path, content)
	wantFile(t, lan.Receivers[0], "inbox/b", content)
}

func TestExpectFailsAtTheTimeout(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "a", 10*kibibyte)
	listen(t, lan.Receivers[0])
	sendUntilTimeout(t, lan.Server, 1, "a", "--expect", "2").prints("1 of the 2 expected")
	wantFile(t, lan.Receivers[0], "inbox/a", content)
}

// sendUntilTimeout returns a send that has failed at its --timeout, which was long enough for so many deliveries.
func sendUntilTimeout(t *testing.T, host *lab.Host, deliveries int, args ...string) (send command) {
	t.Helper()
	withEnoughTime(t, 2*time.Second, func(timeout time.Duration) bool {
		send = cfdpsrv(t, host, with(args, "send", "--timeout", timeout.String())...).exits(exitFailure)
		return strings.Count(send.Stdout(), "delivered") >= deliveries
	})
	return send
}

// sendToAll starts a push, and keeps it slow until every receiver has answered. With no --expect, a push ends soon
// after those that it has heard of.
func sendToAll(t *testing.T, lan *lab.LAN, args ...string) command {
	t.Helper()
	before := map[*lab.Host]int64{}
	for _, host := range lan.Receivers {
		resolveAddress(t, host, lan.Server)
		before[host] = datagramsSent(t, host)
	}
	release := throttle(t, lan.Server)
	defer release()
	send := cfdpsrv(t, lan.Server, with(args, "send")...)
	for host, count := range before {
		eventually(t, host.Name+" has answered", func() bool { return datagramsSent(t, host) > count })
	}
	return send
}

func TestGatherHoldsTheStartForEveryone(t *testing.T) {
	const size = 2 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "a", size)
	first := listen(t, lan.Receivers[0])
	send := cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--gather", "1h", "--rate", "20M")
	first.prints("a: 0% of") // the first line of progress comes well after a pass would have ended
	listen(t, lan.Receivers[1])
	send.succeeds()
	for _, host := range lan.Receivers {
		wantFile(t, host, "inbox/a", content)
	}
	if total := sent(t, lan.Server).Bytes; total > size*3/2 {
		t.Errorf("sent %d bytes; one pass over %d should have served both", total, size)
	}
}

func TestGatherStartsAnywayWhenItsTimeIsUp(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "a", 10*kibibyte)
	listener := listen(t, lan.Receivers[0], "--count", "1")
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "2", "--gather", "500ms")
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "inbox/a", content)
}

func TestSeveralFilesFromTwoSendsAtOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	contents := map[string][]byte{}
	for _, name := range []string{"a", "b", "c"} {
		contents[name] = writeFile(t, lan.Server, name, mebibyte)
	}
	// Neither can end before the listeners start, so the two overlap.
	one := cfdpsrv(t, lan.Server, "send", "a", "b", "--expect", "2", "--gather", "1h")
	other := cfdpsrv(t, lan.Server, "send", "c", "--expect", "2", "--gather", "1h")
	one.prints("sending to")
	other.prints("sending to")
	listeners := []command{listen(t, lan.Receivers[0], "--count", "3"), listen(t, lan.Receivers[1], "--count", "3")}
	one.succeeds()
	other.succeeds()
	for name, content := range contents {
		for i, host := range lan.Receivers {
			listeners[i].succeeds()
			wantFile(t, host, "inbox/"+name, content)
		}
		if got := storedReceipts(t, lan.Server, name); len(got) != 2 {
			t.Errorf("stored %q for %s, want two receipts", got, name)
		}
	}
}

func TestOnExists(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3})
	renames, replaces, skips := lan.Receivers[0], lan.Receivers[1], lan.Receivers[2]
	fresh, old := writeFile(t, lan.Server, "notes.txt", mebibyte), map[*lab.Host][]byte{}
	for _, host := range lan.Receivers {
		old[host] = writeFile(t, host, "inbox/notes.txt", 100)
	}
	listen(t, renames)
	listen(t, replaces, "--on-exists", "replace")
	listen(t, skips, "--on-exists", "skip")
	sendToAll(t, lan, "notes.txt").succeeds().prints("skipped")
	wantFile(t, renames, "inbox/notes.txt", old[renames])
	wantFile(t, renames, "inbox/notes (1).txt", fresh)
	wantFile(t, replaces, "inbox/notes.txt", fresh)
	wantFile(t, skips, "inbox/notes.txt", old[skips])
	wantOnly(t, replaces, inbox, "notes.txt")
	wantOnly(t, skips, inbox, "notes.txt")
}
