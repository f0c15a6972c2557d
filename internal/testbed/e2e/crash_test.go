package e2e

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	// The hidden files in which a file named "a" gathers.
	partOfA   = ".a.ca978112.cfdp-part"
	recordOfA = ".a.ca978112.cfdp-record"

	// At crashRate a file of crashSize takes four seconds, so a record's age is a twentieth of it.
	crashSize = 8 * mebibyte
	crashRate = "--rate=16M"
	// mostAfterCrashes is what one crash at each end may cost, as a multiple of the file.
	mostAfterCrashes = 1.35
)

// crashLAN has a file "a" in the server's served folder.
func crashLAN(t *testing.T, receivers int) (*lab.LAN, []byte) {
	t.Helper()
	lan := newLAN(t, lab.Options{Receivers: receivers})
	return lan, writeFile(t, lan.Server, "served/a", crashSize)
}

func wantSentAtMost(t *testing.T, lan *lab.LAN, since int64, share float64) {
	t.Helper()
	cost := float64(sent(t, lan.Server).Bytes-since) / crashSize
	t.Logf("sent %.3f times the file", cost)
	if cost > share {
		t.Errorf("want at most %v", share)
	}
}

// awaitQuiet waits until a host has sent nothing for a second, and returns its count of bytes.
func awaitQuiet(t *testing.T, host *lab.Host) (bytes int64) {
	t.Helper()
	var since time.Time
	eventually(t, host.Name+" is quiet", func() bool {
		if now := sent(t, host).Bytes; now != bytes || since.IsZero() {
			bytes, since = now, time.Now()
		}
		return time.Since(since) > time.Second
	})
	return bytes
}

// killHalfWay leaves the first receiver with about half of "a", and returns the server.
func killHalfWay(t *testing.T, lan *lab.LAN) command {
	t.Helper()
	server, get := serve(t, lan.Server, crashRate), cfdpcln(t, lan.Receivers[0], "get", "a")
	awaitSent(t, lan.Server, crashSize/2)
	must(t, get.Kill())
	return server
}

func TestKilledGetFetchesOnlyWhatItLacks(t *testing.T) {
	lan, content := crashLAN(t, 1)
	killHalfWay(t, lan)
	if _, err := os.Stat(at(lan.Receivers[0], "a")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("half a file has the final name: %v", err)
	}
	before := awaitQuiet(t, lan.Server)
	wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
	wantSentAtMost(t, lan, before, 0.7)
}

func TestKilledListenerFetchesOnlyWhatItLacks(t *testing.T) {
	lan, content := crashLAN(t, 1)
	host := lan.Receivers[0]
	listener := listen(t, host)
	send := cfdpsrv(t, lan.Server, "send", "served/a", "--expect", "1", crashRate)
	awaitSent(t, lan.Server, crashSize/2)
	must(t, listener.Kill())
	listen(t, host, "--count", "1").succeeds()
	send.succeeds()
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
	wantSentAtMost(t, lan, 0, mostAfterCrashes)
}

func TestHiddenFilesHarmedWhileTheClientIsDown(t *testing.T) {
	t.Parallel()
	scribble := func(path string, offset int64) error {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = file.WriteAt([]byte("scribble"), offset)
		return errors.Join(err, file.Close())
	}
	for name, c := range map[string]struct {
		file string
		harm func(path string) error
		most float64 // of the file, to finish
	}{
		"part damaged":   {partOfA, func(path string) error { return scribble(path, mebibyte) }, 0.75},
		"part cut":       {partOfA, func(path string) error { return os.Truncate(path, crashSize/4) }, 0.9},
		"part deleted":   {partOfA, os.Remove, 1.15},
		"record damaged": {recordOfA, func(path string) error { return scribble(path, 50) }, 0.75},
		"record deleted": {recordOfA, os.Remove, 0.75},
	} {
		t.Run(name, func(t *testing.T) {
			lan, content := crashLAN(t, 1)
			must(t, killHalfWay(t, lan).Kill()) // so that no pass is under way
			must(t, c.harm(at(lan.Receivers[0], c.file)))
			before := sent(t, lan.Server).Bytes
			serve(t, lan.Server, crashRate, "--state", "fresh.db")
			wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
			wantSentAtMost(t, lan, before, c.most)
		})
	}
}

func TestClientsCarryOnAfterServeIsKilled(t *testing.T) {
	lan, content := crashLAN(t, 2)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a")
	awaitSent(t, lan.Server, crashSize/2)
	must(t, server.Kill())
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, gets, "a", content)
	wantSentAtMost(t, lan, 0, mostAfterCrashes)
}

func TestSendingAgainAfterSendIsKilledSkipsWhatHasCome(t *testing.T) {
	lan, content := crashLAN(t, 1)
	host, args := lan.Receivers[0], []string{"send", "served/a", "--expect", "1", crashRate}
	listener, send := listen(t, host, "--count", "1"), cfdpsrv(t, lan.Server, args...)
	awaitSent(t, lan.Server, crashSize/2)
	must(t, send.Kill())
	cfdpsrv(t, lan.Server, args...).succeeds()
	listener.succeeds()
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
	wantSentAtMost(t, lan, 0, mostAfterCrashes)
}

func TestOneCrashAtEachEndCostsLittle(t *testing.T) {
	lan, content := crashLAN(t, 2)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a")
	awaitSent(t, lan.Server, crashSize/3)
	must(t, gets[0].Kill())
	gets[0] = cfdpcln(t, lan.Receivers[0], "get", "a")
	awaitSent(t, lan.Server, 2*crashSize/3)
	must(t, server.Kill())
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, gets, "a", content)
	wantSentAtMost(t, lan, 0, mostAfterCrashes)
}

func TestClientOfADeadServerGivesUpAndKeepsItsProgress(t *testing.T) {
	lan, content := crashLAN(t, 1)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a", "--timeout", "2s")
	awaitSent(t, lan.Server, crashSize/2)
	must(t, server.Kill())
	gets[0].exits(exitFailure).prints("no progress", "kept for the next try")
	wantOnly(t, lan.Receivers[0], ".", partOfA, recordOfA)
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
	wantSentAtMost(t, lan, 0, mostAfterCrashes)
}

func TestOneWayListenerKeepsProgressOverOutagesAndARestart(t *testing.T) {
	lan, content := crashLAN(t, 1)
	host := lan.Receivers[0]
	listener := listen(t, host, "--silent")
	// Neither listener hears as much as one pass.
	cfdpsrv(t, lan.Server, "send", "served/a", "--one-way", "--fec", "0%", "--repeat", "2", crashRate)
	const pass = crashSize * 1466 / 1408
	awaitSent(t, lan.Server, pass*4/10)
	must(t, host.Drop(""))
	awaitSent(t, lan.Server, pass*5/10)
	must(t, host.Heal())
	awaitSent(t, lan.Server, pass*7/10)
	must(t, listener.Kill())
	awaitSent(t, lan.Server, pass*11/10)
	listen(t, host, "--silent", "--count", "1", "--timeout", "5s").succeeds()
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
}

func TestOldPartialFilesExpire(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, monthAgo := lan.Receivers[0], time.Now().AddDate(0, -1, 0)
	for _, name := range []string{partOfA, recordOfA, ".profile"} {
		writeFile(t, host, "inbox/"+name, 10)
		must(t, os.Chtimes(at(host, "inbox/"+name), monthAgo, monthAgo))
	}
	writeFile(t, host, "inbox/.new.cfdp-part", 10)
	listen(t, host)
	wantOnly(t, host, inbox, ".new.cfdp-part", ".profile")
}

func TestTwoClientsWithOneDestination(t *testing.T) {
	lan, content := crashLAN(t, 1)
	host := lan.Receivers[0]
	serve(t, lan.Server, crashRate)
	first := cfdpcln(t, host, "get", "a")
	awaitSent(t, lan.Server, crashSize/8)
	second, quitter := cfdpcln(t, host, "get", "a"), cfdpcln(t, host, "get", "a").prints("receiving")
	awaitSent(t, lan.Server, crashSize/2)
	quitter.interrupt().exits(exitInterrupted)
	first.succeeds()
	second.succeeds()
	wantFile(t, host, "a", content)
	wantOnly(t, host, ".", "a")
}
