package e2e

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const (
	// The hidden files in which a file named "a" gathers.
	partOfA   = ".a.ca978112.cfdp-part"
	recordOfA = ".a.ca978112.cfdp-record"

	// At crashRate a file of crashSize takes four seconds, so a record's age is a twentieth of it.
	crashSize = 4 * mebibyte
	crashRate = "--rate=8M"
	// The server's link is cut a little past half of the file, and a receiver's record has a little under half.
	pastHalf, nearHalf = crashSize * 11 / 20, crashSize * 9 / 20
	// mostAfterCrashes is what one crash at each end may cost, as a multiple of the file.
	mostAfterCrashes = 1.35
)

// crashLAN has a file "a" in the server's served folder.
func crashLAN(t *testing.T, receivers int) (*lab.LAN, []byte) {
	t.Helper()
	lan := newLAN(t, lab.Options{Receivers: receivers})
	return lan, writeFile(t, lan.Server, "served/a", crashSize)
}

// wantSentAtMost checks the server's bytes as a share of the file, less those that are not to count.
func wantSentAtMost(t *testing.T, lan *lab.LAN, uncounted int64, share float64) {
	t.Helper()
	cost := float64(sent(t, lan.Server).Bytes-uncounted) / crashSize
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
	port := cutAfter(t, lan.Server, pastHalf)
	server, get := serve(t, lan.Server, crashRate), cfdpcln(t, lan.Receivers[0], "get", "a")
	port.awaitSaved(lan.Receivers[0], recordOfA, nearHalf)
	must(t, get.Kill())
	port.reconnect()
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
	listener, port := listen(t, host), cutAfter(t, lan.Server, pastHalf)
	send := cfdpsrv(t, lan.Server, "send", "served/a", "--expect", "1", crashRate)
	port.awaitSaved(host, "inbox/"+recordOfA, nearHalf)
	must(t, listener.Kill())
	listener = listen(t, host, "--count", "1")
	lost := port.reconnect()
	listener.succeeds()
	send.succeeds()
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
	wantSentAtMost(t, lan, lost, mostAfterCrashes)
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
			longUnlessNamed(t, "part damaged", "record deleted")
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
	testbed.OnlyLong(t)
	lan, content := crashLAN(t, 2)
	port := cutAfter(t, lan.Server, crashSize/2)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a")
	port.await()
	must(t, server.Kill())
	lost := port.reconnect()
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, gets, "a", content)
	wantSentAtMost(t, lan, lost, mostAfterCrashes)
}

func TestSendingAgainAfterSendIsKilledSkipsWhatHasCome(t *testing.T) {
	lan, content := crashLAN(t, 1)
	port := cutAfter(t, lan.Server, crashSize/2)
	host, args := lan.Receivers[0], []string{"send", "served/a", "--expect", "1", "--gather", "1h", crashRate}
	listener, send := listen(t, host, "--count", "1"), cfdpsrv(t, lan.Server, args...)
	port.await()
	must(t, send.Kill())
	lost := port.reconnect()
	cfdpsrv(t, lan.Server, args...).succeeds()
	listener.succeeds()
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
	wantSentAtMost(t, lan, lost, mostAfterCrashes)
}

func TestOneCrashAtEachEndCostsLittle(t *testing.T) {
	lan, content := crashLAN(t, 2)
	port := cutAfter(t, lan.Server, crashSize*2/3)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a")
	port.awaitSaved(lan.Receivers[0], recordOfA, crashSize/3)
	// What it misses is sent again, so the cost would depend on how fast this machine starts programs.
	must(t, errors.Join(gets[0].Kill(), server.Pause()))
	before := datagramsSent(t, lan.Receivers[0])
	gets[0] = cfdpcln(t, lan.Receivers[0], "get", "a")
	eventually(t, "it has asked again", func() bool { return datagramsSent(t, lan.Receivers[0]) > before })
	must(t, server.Resume())
	port.await()
	must(t, server.Kill())
	lost := port.reconnect()
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, gets, "a", content)
	wantSentAtMost(t, lan, lost, mostAfterCrashes)
}

func TestClientOfADeadServerGivesUpAndKeepsItsProgress(t *testing.T) {
	lan, content := crashLAN(t, 1)
	port := cutAfter(t, lan.Server, crashSize/2)
	server, gets := serve(t, lan.Server, crashRate), getEverywhere(t, lan, "a", "--timeout", "2s")
	port.await()
	must(t, server.Kill())
	lost := port.reconnect()
	gets[0].exits(exitFailure).prints("no progress", "kept for the next try")
	wantOnly(t, lan.Receivers[0], ".", partOfA, recordOfA)
	serve(t, lan.Server, crashRate)
	wantEverywhere(t, lan, getEverywhere(t, lan, "a"), "a", content)
	wantSentAtMost(t, lan, lost, mostAfterCrashes)
}

func TestOneWayListenerKeepsProgressOverOutagesAndARestart(t *testing.T) {
	// A pass takes the blocks of all stripes in the order of their symbols. Neither listener hears all 254.
	const blocksWithSymbol = "meta l4proto udp @th,72,8 1 @th,88,8 "
	lan, content := crashLAN(t, 1)
	host := lan.Receivers[0]
	awaitSaved := func(bytes int64) {
		eventually(t, "enough is saved", func() bool { return savedBytes(host, "inbox/"+recordOfA) >= bytes })
	}
	must(t, host.Drop(blocksWithSymbol+">= 192"))
	listener := listen(t, host, "--silent")
	cfdpsrv(t, lan.Server, "send", "served/a", "--one-way", "--fec", "0%", "--repeat", "100", "--rate=16M")
	awaitSaved(crashSize * 3 / 10)
	must(t, host.Unplug())
	awaitSent(t, lan.Server, sent(t, lan.Server).Bytes+crashSize/20)
	must(t, host.Up())
	awaitSaved(crashSize / 2)
	must(t, listener.Kill())

	must(t, host.Heal())
	must(t, host.Drop(blocksWithSymbol+"< 48"))
	listen(t, host, "--silent", "--count", "1").succeeds()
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
	port := cutAfter(t, lan.Server, crashSize*3/4)
	first := cfdpcln(t, host, "get", "a")
	awaitSent(t, lan.Server, crashSize/8)
	second, quitter := cfdpcln(t, host, "get", "a"), cfdpcln(t, host, "get", "a").prints("receiving")
	awaitSent(t, lan.Server, crashSize/2)
	quitter.interrupt().exits(exitInterrupted)
	second.prints("receiving")
	port.reconnect()
	first.succeeds()
	second.succeeds()
	wantFile(t, host, "a", content)
	wantOnly(t, host, ".", "a")
}
