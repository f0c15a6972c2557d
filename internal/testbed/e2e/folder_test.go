package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// inventory describes all that is under a folder, by path.
func inventory(t *testing.T, host *lab.Host, folder string) map[string]string {
	t.Helper()
	all, root := map[string]string{}, at(host, folder)
	must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		name, when := "."+path[len(root):], info.ModTime().UnixMicro()
		switch {
		case info.IsDir():
			all[name] = fmt.Sprint("a folder of ", when)
		case info.Mode().IsRegular():
			var content []byte
			content, err = os.ReadFile(path)
			all[name] = fmt.Sprintf("%x of %d, mode %v", sha256.Sum256(content), when,
				info.Mode()&(0o100|fs.ModeSetuid|fs.ModeSetgid))
		default:
			all[name], err = os.Readlink(path)
		}
		return err
	}))
	return all
}

func wantFolder(t *testing.T, host *lab.Host, folder string, want map[string]string) {
	t.Helper()
	got := inventory(t, host, folder)
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(got))) {
		if got[name] != want[name] {
			t.Fatalf("%s in %s on %s is %q, want %q", name, folder, host.Name, got[name], want[name])
		}
	}
}

// writeVariedFolder makes a folder with one of everything, and returns what should arrive: all but three things.
func writeVariedFolder(t *testing.T, host *lab.Host, folder string) map[string]string {
	t.Helper()
	in := func(name string) string { return at(host, folder+"/"+name) }
	for name, size := range map[string]int{
		"film.bin": mebibyte, "nothing": 0, "bin/run": 300, "bin/su": 300, "week 1/übung $(x).txt": 5000, "a/b/c/d": 1,
		".git/config": 9,
	} {
		writeFile(t, host, folder+"/"+name, size)
	}
	must(t, os.MkdirAll(in("empty/inner"), 0o755))
	must(t, os.Chmod(in("bin/run"), 0o755))
	must(t, os.Chmod(in("bin/su"), 0o755))
	for link, target := range map[string]string{"latest": "week 1", "bin/film": "../film.bin", "up": "../elsewhere",
		"absolute": at(host, folder)} {
		must(t, os.Symlink(target, in(link)))
	}
	for i, name := range []string{"film.bin", "empty", "a/b", "."} {
		must(t, os.Chtimes(in(name), time.Time{}, time.Date(2001+i, 2, 3, 4, 5, 6, 7000, time.UTC)))
	}
	want := inventory(t, host, folder)
	for _, name := range []string{"./.git", "./.git/config", "./up", "./absolute"} {
		delete(want, name)
	}
	must(t, os.Chmod(in("bin/su"), 0o755|fs.ModeSetuid|fs.ModeSetgid))
	return want
}

func writeSmallFiles(t *testing.T, host *lab.Host, folder string, count int) (total int) {
	t.Helper()
	for i := range count {
		total += len(writeFile(t, host, fmt.Sprintf("%s/part-%03d/file-%05d.dat", folder, i/100, i), 900+i%201))
	}
	return total
}

// guardedLAN has keys on every host, and receivers that lose packets.
func guardedLAN(t *testing.T, lan *lab.LAN) (sender, receiver []string) {
	t.Helper()
	shareKeys(t, lan)
	for _, host := range lan.Receivers {
		must(t, host.Lose(3, "udp dport 6121"))
	}
	return slices.Concat(signing, encrypting), slices.Concat(trusting, encrypting)
}

func TestFolderIsPushedUnderLossWithKeys(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 2})
	sender, receiver := guardedLAN(t, lan)
	want := writeVariedFolder(t, lan.Server, "course")
	var listeners []command
	for _, host := range lan.Receivers {
		listeners = append(listeners, listen(t, host, with(receiver, "--count", "1")...))
	}
	cfdpsrv(t, lan.Server, with(sender, "send", "course/", "--expect", "2")...).succeeds().
		prints("2 of 2 confirmed", ".git (it is hidden)", "up (it is a link", "absolute (it is a link")
	for i, host := range lan.Receivers {
		listeners[i].succeeds().prints("left 3 hidden", "signed and verified")
		wantFolder(t, host, "inbox/course", want)
		wantOnly(t, host, inbox, "course")
	}
}

func TestFolderIsPulledUnderLossWithKeys(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3})
	sender, receiver := guardedLAN(t, lan)
	want := writeVariedFolder(t, lan.Server, "served/term/course")
	server := serve(t, lan.Server, sender...)
	var gets []command
	for i, output := range []string{".", "mine", "box/"} {
		gets = append(gets, cfdpcln(t, lan.Receivers[i], with(receiver, "get", "term/course", "-o", output)...))
	}
	for i, landed := range []string{"course", "mine", "box/course"} {
		gets[i].succeeds().prints("left 3 hidden")
		wantFolder(t, lan.Receivers[i], landed, want)
	}
	server.prints(".git (it is hidden)")
}

func TestFolderCrossesAOneWayLink(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	sender, receiver := guardedLAN(t, lan)
	host, want := lan.Receivers[0], writeVariedFolder(t, lan.Server, "course")
	writeFile(t, host, "inbox/course/film.bin", mebibyte)
	must(t, lan.Server.Drop(""))
	listener := listen(t, host, with(receiver, "--silent", "--count", "1", "--on-exists", "replace")...)
	cfdpsrv(t, lan.Server, with(sender, "send", "course", "--one-way")...).succeeds()
	listener.succeeds()
	wantFolder(t, host, "inbox/course", want)
}

func TestEmptyFolderArrives(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	must(t, os.Mkdir(at(lan.Server, "void"), 0o755))
	listen(t, lan.Receivers[0])
	cfdpsrv(t, lan.Server, "send", "void", "--expect", "1").succeeds()
	wantFolder(t, lan.Receivers[0], "inbox/void", inventory(t, lan.Server, "void"))
}

func TestSmallFilesCostLittleMoreThanTheirSize(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, size := lan.Receivers[0], writeSmallFiles(t, lan.Server, "tree", sized(2000, 20_000))
	sender, receiver := guardedLAN(t, lan)
	// A stalled sender looks like blocked multicast, and the fallback on unicast would add to the cost.
	must(t, host.Drop("udp dport != 6121"))
	listen(t, host, receiver...)
	cfdpsrv(t, lan.Server, with(sender, "send", "tree", "--expect", "1")...).succeeds()
	wantFolder(t, host, "inbox/tree", inventory(t, lan.Server, "tree"))
	cost := float64(sent(t, lan.Server).Bytes) / float64(size)
	t.Logf("sent %.3f times the files' size", cost)
	if cost > 1.3 {
		t.Error("want at most 1.3")
	}
}

func TestFolderWhoseNameIsTaken(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 3})
	renames, replaces, skips := lan.Receivers[0], lan.Receivers[1], lan.Receivers[2]
	want, own := writeVariedFolder(t, lan.Server, "course"), map[*lab.Host][]byte{}
	for _, host := range lan.Receivers {
		own[host] = writeFile(t, host, "inbox/course/bin", 100) // a folder at the sender
	}
	listen(t, renames)
	listen(t, replaces, "--on-exists", "replace")
	listen(t, skips, "--on-exists", "skip")
	sendToAll(t, lan, "course").exits(exitFailure).prints("skipped", "bin (a folder is here in place of a file")
	for _, host := range lan.Receivers {
		wantFile(t, host, "inbox/course/bin", own[host])
	}
	wantFolder(t, renames, "inbox/course (1)", want)
	wantOnly(t, replaces, "inbox/course", "a", "bin", "empty", "film.bin", "latest", "nothing", "week 1")
	wantOnly(t, skips, "inbox/course", "bin")
}

func TestSubmittedFoldersOutliveTheServer(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	inPlace, copied := writeVariedFolder(t, lan.Server, "served/kept"), writeVariedFolder(t, lan.Server, "copied")
	server := serve(t, lan.Server)
	cfdpsrv(t, lan.Server, "submit", "served/kept", "copied/", "--expect", "1").succeeds().prints(".git (it is hidden)")
	must(t, server.Kill())
	must(t, os.RemoveAll(at(lan.Server, "copied")))
	listener := listen(t, host, "--count", "2")
	serve(t, lan.Server)
	listener.succeeds()
	wantFolder(t, host, "inbox/kept", inPlace)
	wantFolder(t, host, "inbox/copied", copied)
}
