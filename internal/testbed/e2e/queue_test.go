package e2e

import (
	"bytes"
	"database/sql"
	"encoding/csv"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const spoolFolder = ".local/state/cfdp/state.db.spool"

func onPushWires(t *testing.T, test func(t *testing.T, wire string)) {
	t.Parallel()
	for _, wire := range []string{"native", "cftp"} {
		t.Run(wire, func(t *testing.T) { test(t, "--wire="+wire) })
	}
}

func awaitContent(t *testing.T, host *lab.Host, name string, want []byte) {
	t.Helper()
	eventually(t, host.Name+" has "+name, func() bool {
		got, _ := os.ReadFile(at(host, name))
		return bytes.Equal(got, want)
	})
}

func TestQueueKeepsOrderAndLetsUrgentFilesOvertake(t *testing.T) {
	skipIfShort(t)
	onPushWires(t, func(t *testing.T, wire string) {
		t.Parallel()
		withEnoughTime(t, 2*time.Second, func(long time.Duration) bool { return overtakeALongPush(t, wire, long) })
	})
}

func overtakeALongPush(t *testing.T, wire string, long time.Duration) (inTime bool) {
	lan := lab.ForTest(t, lab.Options{Receivers: 1})
	defer func() { must(t, lan.Close()) }()
	contents := map[string][]byte{}
	for name, size := range map[string]int{
		"long": int(long.Seconds()) * mebibyte, "b": 300 * kibibyte, "a": 50 * kibibyte, "urgent": 50 * kibibyte,
	} {
		contents[name] = writeFile(t, lan.Server, name, size)
	}
	listener := listen(t, lan.Receivers[0], wire, "--count", "4", "--json")
	serve(t, lan.Server, wire, "--rate", "8M")
	began := time.Now()
	cfdpsrv(t, lan.Server, "submit", "long", "b", "a", "--expect", "1").succeeds()
	awaitSent(t, lan.Server, 100*kibibyte)
	cfdpsrv(t, lan.Server, "submit", "urgent", "--priority", "5", "--expect", "1").succeeds().prints("job 4")
	if time.Since(began) > long/2 {
		return false
	}
	var order []string
	for _, e := range listener.succeeds().events("done") {
		order = append(order, e.Name)
		wantFile(t, lan.Receivers[0], e.Path, contents[e.Name])
	}
	if want := []string{"urgent", "long", "b", "a"}; !slices.Equal(order, want) {
		t.Errorf("arrived in the order %q, want %q", order, want)
	}
	return true
}

func TestCancelledJobStaysCancelled(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 1})
	host := lan.Server
	writeFile(t, host, "a", 4*mebibyte)
	listen(t, lan.Receivers[0])
	server := serve(t, host, "--rate", "1M")
	waiting := cfdpsrv(t, host, "submit", "a", "--wait").prints("job 1")
	awaitSent(t, host, 20*kibibyte)
	cfdpsrv(t, host, "status").succeeds().prints("sending")
	cfdpsrv(t, host, "cancel", "1").succeeds()
	waiting.exits(exitFailure).prints("cancelled")
	must(t, server.Kill())
	cfdpsrv(t, host, "status").failsWith("no server answers", "cfdpsrv serve")
	wantOnly(t, host, spoolFolder)
	serve(t, host)
	cfdpsrv(t, host, "status").succeeds().prints("cancelled")
	cfdpsrv(t, host, "cancel", "2").failsWith("no job 2")
}

// plannedBytes is about how much the server's database says is yet to be sent whole.
func plannedBytes(t *testing.T, host *lab.Host) (bytes int) {
	t.Helper()
	db, err := sql.Open("sqlite3", at(host, ".local/state/cfdp/state.db"))
	must(t, err)
	defer db.Close()
	must(t, db.QueryRow(`SELECT coalesce(sum(beyond - first), 0) * 128 * 1408 FROM wanted_run`).Scan(&bytes))
	return bytes
}

func TestQueueSurvivesAKilledServer(t *testing.T) {
	onPushWires(t, func(t *testing.T, wire string) {
		longUnlessNamed(t, "native")
		const size = 4 * mebibyte
		lan := newLAN(t, lab.Options{Receivers: 2})
		host := lan.Server
		first, second := writeFile(t, host, "a", size), writeFile(t, host, "served/b", 10*kibibyte)
		for _, receiver := range lan.Receivers {
			listen(t, receiver, wire)
		}
		server := serve(t, host, wire, "--rate", "10M")
		port := cutAfter(t, host, size*6/10)
		waiting := cfdpsrv(t, host, "submit", "a", "served/b", "--expect", "2", "--wait").prints("job 2")
		must(t, os.Remove(at(host, "a")))
		awaitSent(t, host, size/2)
		eventually(t, "the stored plan is about half done", func() bool { return plannedBytes(t, host) <= size*6/10 })
		must(t, server.Kill())
		lost := port.reconnect()
		waiting.prints("waiting for it to come back")
		serve(t, host, wire, "--rate", "10M")
		waiting.succeeds().prints("2 of 2 confirmed")
		for _, receiver := range lan.Receivers {
			wantFile(t, receiver, "inbox/a", first)
			wantFile(t, receiver, "inbox/b", second)
		}
		cost := float64(sent(t, host).Bytes-lost) / size
		const most = 1.25
		t.Logf("sent %.3f times the file", cost)
		if cost > most {
			t.Errorf("want at most %v", most)
		}
		eventually(t, "the spool is empty", func() bool {
			left, err := os.ReadDir(at(host, spoolFolder))
			return err == nil && len(left) == 0
		})
	})
}

func TestRecipientsAndMetadataChooseWhoTakesAFile(t *testing.T) {
	onPushWires(t, func(t *testing.T, wire string) {
		lan := newLAN(t, lab.Options{Receivers: 2})
		host, maths, art := lan.Server, lan.Receivers[0], lan.Receivers[1]
		writeFile(t, host, "sums", kibibyte)
		writeFile(t, host, "named", kibibyte)
		must(t, os.WriteFile(at(host, "room"), []byte("\ufeff# room 4\r\n "+art.IP.String()+" # by the door\r\n"),
			0o644))
		listen(t, maths, wire, "--match", "class=*")
		listen(t, art, wire, "--match", "class=art*")
		flags := []string{wire}
		if wire == "--wire=cftp" {
			flags = append(flags, "--ack-wait", "3s") // as long as the native wire waits for a first answer
		}
		serve(t, host, flags...)
		cfdpsrv(t, host, "submit", "sums", "--meta", "class=maths", "--expect", "1", "--wait").succeeds().
			prints("1 of 1 confirmed")
		cfdpsrv(t, host, "submit", "named", "--meta", "class=art", "--to-file", "room", "--to", "ghost", "--wait").
			exits(exitFailure).prints("absent     named  ghost", "1 of 2 confirmed")
		wantOnly(t, maths, inbox, "sums")
		wantOnly(t, art, inbox, "named")
	})
}

func TestCarouselServesLatecomersAndPicksUpAReplacedFile(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"send", "send --one-way", "send --wire=cftp", "submit", "submit --one-way"} {
		t.Run(line, func(t *testing.T) {
			longUnlessNamed(t, "send --one-way", "send --wire=cftp", "submit")
			lan := newLAN(t, lab.Options{Receivers: 1})
			host, late, words := lan.Server, lan.Receivers[0], strings.Fields(line)
			a, b := writeFile(t, host, "served/a", 100*kibibyte), writeFile(t, host, "served/b", 100*kibibyte)
			if words[0] == "submit" {
				serve(t, host)
				words = append(words, "--wait")
			}
			carousel := cfdpsrv(t, host, append(words, "--carousel", "served/a", "served/b")...)
			awaitSent(t, host, 500*kibibyte)
			flags := []string{"--on-exists", "replace"}
			if strings.Contains(line, "one-way") {
				flags = append(flags, "--silent")
			} else if strings.Contains(line, "cftp") {
				flags = append(flags, "--wire=cftp")
			}
			listen(t, late, flags...)
			awaitContent(t, late, "inbox/a", a)
			awaitContent(t, late, "inbox/b", b)
			fresh := writeFile(t, host, "fresh", 120*kibibyte)
			must(t, os.Rename(at(host, "fresh"), at(host, "served/a")))
			awaitContent(t, late, "inbox/a", fresh)
			carousel.interrupt().succeeds()
		})
	}
}

func TestReceiptsShowWhatSendDidInEachFormat(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, address := lan.Server, lan.Receivers[0].IP.String()
	writeFile(t, host, "=1+1", kibibyte)
	listen(t, lan.Receivers[0])
	cfdpsrv(t, host, "send", "=1+1", "--to", address+",ghost").exits(exitFailure).prints("absent")
	cfdpsrv(t, host, "receipts").succeeds().prints("OUTCOME", address, "never confirmed")
	events := cfdpsrv(t, host, "receipts", "--json", "--name", "=*").succeeds().events("receipt")
	if len(events) != 2 || events[0].Address != address || events[0].Outcome != "delivered" ||
		events[1].Outcome != "absent" {
		t.Errorf("got %+v", events)
	}
	rows, err := csv.NewReader(strings.NewReader(cfdpsrv(t, host, "receipts", "--csv").succeeds().Stdout())).ReadAll()
	must(t, err)
	if len(rows) != 3 || rows[1][2] != "'=1+1" || rows[2][4] != "ghost" {
		t.Errorf("got %q", rows)
	}
	cfdpsrv(t, host, "receipts", "--job", "1").succeeds().prints("no such receipts")
}

func TestSecondServeLeavesTheQueueAlone(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	state := "--state=" + strings.Repeat("deep/", 30) + "state.db"
	writeFile(t, host, "a", kibibyte)
	serve(t, host, state)
	serve(t, host, state).prints("has no queue").interrupt().succeeds()
	cfdpsrv(t, host, "submit", "a", state, "--wait").exits(exitFailure).prints("nobody answered")
	cfdpsrv(t, host, "status", state).succeeds().prints("failed")
}

func TestRefusedFilesSendNothing(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	writeFile(t, host, "small", kibibyte)
	writeFile(t, host, "large", 34*mebibyte)
	writeFile(t, host, "larger", 41*mebibyte)
	cfdpsrv(t, host, "send", "small", "large", "--wire=cftp", "--block-size=512").failsWith("--block-size", "native")
	serve(t, host, "--wire=cftp", "--block-size=512", "--spool-limit=40M").prints("only pushes")
	cfdpsrv(t, host, "submit", "small", "large").failsWith("send large:", "--block-size", "native")
	cfdpsrv(t, host, "submit", "small", "larger").failsWith("--spool-limit")
	wantOnly(t, host, spoolFolder)
	if n := datagramsSent(t, host); n != 0 {
		t.Errorf("sent %d datagrams", n)
	}
}

func TestLossChoosesTheParity(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	content := writeFile(t, lan.Server, "a", 500*kibibyte)
	listen(t, lan.Receivers[0], "--silent")
	cfdpsrv(t, lan.Server, "send", "a", "--one-way", "--loss", "2%", "--json").succeeds().prints(`"odds":0.9999`,
		"99.99")
	awaitContent(t, lan.Receivers[0], "inbox/a", content)
}

func TestBadPushFlagsExitWithTwo(t *testing.T) {
	host := newLAN(t, lab.Options{}).Server
	for line, want := range map[string]string{
		"send a --wire rfc1235":             "native or cftp",
		"send a --wire cftp --fec 5":        "no parity",
		"send a --loss 2":                   "--one-way",
		"send a --one-way --loss 2 --fec 5": "not both",
		"send a --to ,":                     "no machine",
		"send a --to-file missing":          "--to-file",
		"send a --meta name=x":              "reserved",
		"submit a --rate 1M":                "give it to serve",
		"cancel a":                          "job's number",
		"receipts --csv --json":             "not both",
		"serve . --wire native,cftp":        "beside another",
	} {
		cfdpsrv(t, host, strings.Fields(line)...).exits(exitUsage).prints(want)
	}
}
