package e2e

import (
	"os"
	"slices"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var replacing = []string{"--on-exists", "replace"}

// wantCost checks the share of size that the server puts on the wire during some work, headers included.
func wantCost(t *testing.T, lan *lab.LAN, what string, size int, limit float64, work func()) {
	t.Helper()
	before := sent(t, lan.Server).Bytes
	work()
	percent := 100 * float64(sent(t, lan.Server).Bytes-before) / float64(size)
	t.Logf("%s: sent %.3f%%", what, percent)
	if percent >= limit {
		t.Errorf("%s: want under %g%%", what, limit)
	}
}

// writeOlder gives a host the content with so many evenly spaced runs changed, the first at an offset.
func writeOlder(t *testing.T, host *lab.Host, name string, content []byte, offset, runs, length int) {
	t.Helper()
	older, noise := slices.Clone(content), writeFile(t, host, name, length)
	for i := range runs {
		copy(older[offset+i*(len(older)/runs):], noise)
	}
	must(t, os.WriteFile(at(host, name), older, 0o644))
}

func TestImageUpdateSendsWhatChanged(t *testing.T) {
	size := sized(32, 128) * mebibyte
	changed := size / 50
	lan := newLAN(t, lab.Options{Receivers: 1})
	sender, receiver := guardedLAN(t, lan)
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/image", size)
	push := func() {
		listener := listen(t, host, slices.Concat(receiver, replacing, []string{"--count", "1"})...)
		// Without --gather, the cost would depend on how soon the listener answers.
		cfdpsrv(t, lan.Server, with(sender, "send", "served/image", "--expect", "1", "--gather", "1h")...).succeeds()
		listener.succeeds()
	}
	pull := func() {
		server := serve(t, lan.Server, sender...)
		cfdpcln(t, host, with(receiver, "get", "image", "-o", "inbox/image")...).succeeds()
		server.interrupt().succeeds()
	}
	ways := map[string]func(){"push": push}
	if testbed.Long() {
		ways["pull"] = pull
	}
	for how, transfer := range ways {
		for where, runs := range map[string]int{"in one run": 1, "in pages of 4 KiB": changed / 4096} {
			writeOlder(t, host, "inbox/image", content, 8192, runs, changed/runs)
			wantCost(t, lan, how+", 2% changed "+where, size, 6, transfer)
			wantFile(t, host, "inbox/image", content)
		}
		wantCost(t, lan, how+", up to date", size, 1, transfer)
		wantOnly(t, host, inbox, "image")
	}
}

func TestALongChangeCostsLittleOfWhatFollows(t *testing.T) {
	size := sized(32, 64) * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/image", size)
	writeOlder(t, host, "image", content, 0, 1, size/4)
	serve(t, lan.Server)
	wantCost(t, lan, "a quarter changed", size, 50, func() { cfdpcln(t, host, "get", "image").succeeds() })
	wantFile(t, host, "image", content)
}

func TestGroupIsSentTheUnionOfItsDifferences(t *testing.T) {
	const size = 20 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 4})
	content := writeFile(t, lan.Server, "image", size)
	for i, host := range lan.Receivers {
		writeOlder(t, host, "inbox/image", content, i%2*size/2, 1, size/10)
		listen(t, host, replacing...)
	}
	wantCost(t, lan, "two pairs, each lacking a tenth", size, 30, func() {
		cfdpsrv(t, lan.Server, "send", "image", "--expect", "4", "--gather", "1h", "--rate", "100M").succeeds()
	})
	for _, host := range lan.Receivers {
		wantFile(t, host, "inbox/image", content)
	}
}

func TestUpdateServesANewcomerToo(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "image", 4*mebibyte)
	writeOlder(t, lan.Receivers[0], "inbox/image", content, 0, 1, 100)
	for _, host := range lan.Receivers {
		listen(t, host, replacing...)
	}
	cfdpsrv(t, lan.Server, "send", "image", "--expect", "2").succeeds()
	for _, host := range lan.Receivers {
		wantFile(t, host, "inbox/image", content)
	}
}

func TestFolderUpdateLeavesUnchangedFilesUnsent(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: sized(1, 2)}) // a long run also pushes, to the second
	sender, receiver := guardedLAN(t, lan)
	pulls := lan.Receivers[0]
	size := writeSmallFiles(t, lan.Server, "served/tree", sized(300, 2000))
	size += len(writeFile(t, lan.Server, "served/tree/z", sized(16, 30)*mebibyte))
	for _, host := range lan.Receivers[1:] {
		listen(t, host, slices.Concat(receiver, replacing)...)
	}
	push := func() {
		cfdpsrv(t, lan.Server, with(sender, "send", "served/tree", "--expect", "1", "--gather", "1h")...).succeeds()
	}
	var get command
	pull := func() {
		server := serve(t, lan.Server, sender...)
		get = cfdpcln(t, pulls, with(receiver, "get", "tree", "-o", "inbox/")...).succeeds()
		server.interrupt().succeeds()
	}
	update := func(what string, limit float64) {
		t.Helper()
		if testbed.Long() {
			wantCost(t, lan, "push, "+what, size, limit, push)
		}
		wantCost(t, lan, "pull, "+what, size, limit, pull)
		for _, host := range lan.Receivers {
			wantFolder(t, host, "inbox/tree", inventory(t, lan.Server, "served/tree"))
			wantOnly(t, host, inbox, "tree")
		}
	}
	update("the first copy", 130)
	before, err := os.Stat(at(pulls, "inbox/tree/z"))
	must(t, err)

	writeFile(t, lan.Server, "served/tree/added/first", 12345)
	writeFile(t, lan.Server, "served/tree/part-001/file-00100.dat", 3000)
	must(t, os.Chmod(at(lan.Server, "served/tree/part-002/file-00299.dat"), 0o755))
	update("one file added and one grown", 3)
	update("up to date", 2)
	get.prints("is up to date")
	if after, err := os.Stat(at(pulls, "inbox/tree/z")); err != nil || !os.SameFile(before, after) {
		t.Errorf("an unchanged file was replaced: %v", err)
	}

	writeFile(t, lan.Server, "served/tree/added/large", size/2)
	for _, host := range lan.Receivers {
		writeFile(t, host, "inbox/tree/added/large", size/2)
	}
	update("a file of half that size rewritten", 65)
}

func TestFolderUpdateKeepsTheReceiversOwnFiles(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, fresh := lan.Receivers[0], writeFile(t, lan.Server, "served/course/task", 3000)
	own := writeFile(t, host, "mine/answer", 100)
	writeFile(t, host, "mine/task", 2000)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "course", "-o", "mine").succeeds()
	wantFile(t, host, "mine/task", fresh)
	wantFile(t, host, "mine/answer", own)
	wantOnly(t, host, "mine", "answer", "task")
}

func TestInterruptedFolderUpdateLeavesTheOldOneAndResumes(t *testing.T) {
	const size = 4 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	for _, name := range []string{"a", "b"} {
		writeFile(t, lan.Server, "served/tree/"+name, size/2)
		writeFile(t, host, "tree/"+name, 1000)
	}
	old := inventory(t, host, "tree")
	serve(t, lan.Server, "--rate", "16M")
	port := cutAfter(t, lan.Server, size*6/8)
	get := cfdpcln(t, host, "get", "tree")
	port.awaitSaved(host, ".tree.dc9c5edb.cfdp-record", size*9/16)
	get.interrupt().exits(exitInterrupted)
	wantFolder(t, host, "tree", old)
	get = cfdpcln(t, host, "get", "tree")
	lost := port.reconnect()
	get.succeeds()
	if cost := float64(sent(t, lan.Server).Bytes-lost) / size; cost >= 1.4 {
		t.Errorf("both tries sent %.2f times the folder, want under 1.4", cost)
	}
	wantFolder(t, host, "tree", inventory(t, lan.Server, "served/tree"))
}
