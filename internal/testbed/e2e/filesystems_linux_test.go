package e2e

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// mountAt mounts on a name of the host's until the test ends, or until the result is called.
func mountAt(t *testing.T, host *lab.Host, name, source string, flags uintptr, options string) (unmount func()) {
	t.Helper()
	must(t, syscall.Mount(source, at(host, name), "tmpfs", flags, options))
	t.Cleanup(unmounter(host, name))
	return unmounter(host, name)
}

func unmounter(host *lab.Host, name string) func() {
	return func() { _ = syscall.Unmount(at(host, name), syscall.MNT_DETACH) } // it may be called twice
}

func mountDisk(t *testing.T, host *lab.Host, name, size string) {
	t.Helper()
	must(t, os.MkdirAll(at(host, name), 0o755))
	mountAt(t, host, name, "tmpfs", 0, "size="+size)
}

func writeFiles(t *testing.T, host *lab.Host, folder string, count, size int) map[string]string {
	t.Helper()
	for n := range count {
		writeFile(t, host, fmt.Sprint(folder, "/", n), size)
	}
	return inventory(t, host, folder)
}

func TestFolderNeedsRoomForItselfOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	mountDisk(t, host, inbox, "8m")
	want := writeFiles(t, lan.Server, "served/fits", 2, 3*mebibyte)
	writeFiles(t, lan.Server, "served/large", 3, 3*mebibyte)
	writeFiles(t, lan.Server, "served/crumbs", 2500, 1) // each takes a page
	serve(t, lan.Server)
	for _, name := range []string{"large", "crumbs"} {
		cfdpcln(t, host, "get", name, "-o", inbox+"/").failsWith("the folder needs", "free some space")
		wantOnly(t, host, inbox)
	}
	cfdpcln(t, host, "get", "fits", "-o", inbox+"/").succeeds()
	wantFolder(t, host, "inbox/fits", want)
	wantOnly(t, host, inbox, "fits")
}

func TestALimitOnFileSizeCostsOnlyTheFilesOverIt(t *testing.T) {
	const limit = 2 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	edge := writeFile(t, lan.Server, "served/edge", limit-1)
	writeFile(t, lan.Server, "served/videos/1-long", limit+1)
	want := writeFiles(t, lan.Server, "served/videos", 3, mebibyte)
	delete(want, "./1-long")
	serve(t, lan.Server)
	get := func(name string) command {
		return pipeline(t, host, fmt.Sprintf("prlimit --fsize=%d $cln get %s -o inbox/", limit, name))
	}
	get("edge").succeeds()
	wantFile(t, host, "inbox/edge", edge)
	for range 2 { // the second makes no numbered copy
		get("videos --on-exists rename").failsWith("1-long (this disk holds no file so large)")
	}
	wantFolder(t, host, "inbox/videos", want)
	wantOnly(t, host, inbox, "edge", "videos")
}

func TestFolderUpdateCrossesMountPoints(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	mountDisk(t, host, inbox, "64k") // too small to hold the download
	mountDisk(t, host, "inbox/course", "4m")
	mountDisk(t, host, "inbox/course/media", "1m")
	writeFile(t, host, "inbox/course/media/a", 10)
	writeFile(t, lan.Server, "served/course/media/a", 200*kibibyte)
	writeFile(t, lan.Server, "served/course/notes", 100)
	must(t, os.Symlink("a", at(lan.Server, "served/course/media/link")))
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "course", "-o", inbox+"/").succeeds()
	wantFolder(t, host, "inbox/course", inventory(t, lan.Server, "served/course"))
	wantOnly(t, host, "inbox/course", "media", "notes")
	wantOnly(t, host, "inbox/course/media", "a", "link")
}

func TestAFileThatCannotBeReplacedIsNotFetchedTwice(t *testing.T) {
	const size = 4 * mebibyte
	for name, held := range map[string]string{"file": "file", "folder": "folder/b"} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			host := lan.Receivers[0]
			content := writeFile(t, lan.Server, "served/"+held, size)
			last := writeFile(t, lan.Server, "served/folder/c", 10)
			writeFile(t, host, "inbox/"+held, 10)
			// Nothing can be renamed onto a mount point.
			release := mountAt(t, host, "inbox/"+held, at(host, "inbox/"+held), syscall.MS_BIND, "")
			serve(t, lan.Server)
			cfdpcln(t, host, "get", name, "-o", inbox+"/").failsWith("busy")
			if name == "folder" {
				wantFile(t, host, "inbox/folder/c", last)
			}
			release()
			wantCost(t, lan, "the second try", size, 25, func() {
				cfdpcln(t, host, "get", name, "-o", inbox+"/").succeeds()
			})
			wantFile(t, host, "inbox/"+held, content)
			wantOnly(t, host, inbox, name)
		})
	}
}

func TestFolderIsUpToDateWhereNoFileShowsARunBit(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	must(t, os.Mkdir(at(host, inbox), 0o755))
	must(t, syscall.Mount("ramfs", at(host, inbox), "ramfs", 0, "")) // it holds no stamps either
	t.Cleanup(func() { must(t, syscall.Unmount(at(host, inbox), syscall.MNT_DETACH)) })
	writeFile(t, lan.Server, "served/tools/run", 10)
	must(t, os.Chmod(at(lan.Server, "served/tools/run"), 0o755))
	serve(t, lan.Server)
	for range 2 {
		pipeline(t, host, "umask 111; $cln get tools -o inbox/ --on-exists rename").succeeds()
	}
	wantOnly(t, host, inbox, "tools")
}

func TestAnUpdateNeedsRoomOnlyForWhatChanged(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	mountDisk(t, host, inbox, "9m")
	writeFiles(t, lan.Server, "served/course", 6, mebibyte)
	serve(t, lan.Server)
	get := func(onExists string) command {
		return cfdpcln(t, host, "get", "course", "-o", inbox+"/", "--on-exists", onExists)
	}
	get("replace").succeeds()
	get("rename").succeeds() // it is up to date

	writeFile(t, lan.Server, "served/course/2", mebibyte+1)
	get("rename").failsWith("the folder needs")
	get("replace").succeeds()
	want := inventory(t, lan.Server, "served/course")
	wantFolder(t, host, "inbox/course", want)

	writeFiles(t, lan.Server, "served/course", 6, mebibyte+2)
	wantCost(t, lan, "a refusal", 6*mebibyte, 25, func() { get("replace").failsWith("the folder needs") })
	wantFolder(t, host, "inbox/course", want)
	wantOnly(t, host, inbox, "course")
}

func TestTheRoomOnADiskInsideAFolderIsChecked(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	mountDisk(t, host, "inbox/course/media", "1m")
	writeFiles(t, lan.Server, "served/course/media/films", 4, mebibyte)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "course", "-o", inbox+"/").failsWith("media in it, on a disk of its own, needs 4194304")
	wantOnly(t, host, "inbox/course/media")
	wantOnly(t, host, inbox, "course")
}

func TestAFileThatIsHereAlreadyNeedsNoRoom(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	mountDisk(t, host, inbox, "3m")
	content := writeFile(t, lan.Server, "served/a", 2*mebibyte)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "a", "-o", inbox+"/").succeeds()
	cfdpcln(t, host, "get", "a", "-o", inbox+"/").succeeds().prints("up to date")
	writeMixed(t, lan.Server, "served/a", 2*mebibyte)
	cfdpcln(t, host, "get", "a", "-o", inbox+"/").failsWith("the file needs")
	wantFile(t, host, "inbox/a", content)
	wantOnly(t, host, inbox, "a")
}

func TestAFolderWithMoreFilesThanInodesIsRefused(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	must(t, os.Mkdir(at(host, inbox), 0o755))
	mountAt(t, host, inbox, "tmpfs", 0, "nr_inodes=50")
	writeFiles(t, lan.Server, "served/crumbs", 60, 1)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "crumbs", "-o", inbox+"/").failsWith("60 new files", "inodes")
}
