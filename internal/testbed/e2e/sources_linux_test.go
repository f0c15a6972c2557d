package e2e

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestServedFolderIsWhatHasItsNameNow(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, old := lan.Receivers[0], writeFile(t, lan.Server, "served/a", kibibyte)
	changed, added := writeFile(t, lan.Server, "next/a", kibibyte), writeFile(t, lan.Server, "next/b", kibibyte)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "a").succeeds()
	wantFile(t, host, "a", old)
	must(t, os.Rename(at(lan.Server, served), at(lan.Server, "last")))
	must(t, os.Rename(at(lan.Server, "next"), at(lan.Server, served)))
	for name, content := range map[string][]byte{"a": changed, "b": added} {
		cfdpcln(t, host, "get", name).succeeds()
		wantFile(t, host, name, content)
	}
}

// throttledPush returns once the first of the source has gone. A slow link keeps the rest back until the release.
func throttledPush(t *testing.T, lan *lab.LAN, listener command, source string) (send command, release func()) {
	t.Helper()
	release = throttle(t, lan.Server)
	send = cfdpsrv(t, lan.Server, "send", source, "--name", "a", "--compress", "off", "--rate", "40M")
	listener.prints("receiving")
	awaitSent(t, lan.Server, sent(t, lan.Server).Bytes+30*kibibyte)
	return send, release
}

func TestSourceWrittenThroughAMappingGivesNoMixture(t *testing.T) {
	const size = 4 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "a", size)
	file, err := os.OpenFile(at(lan.Server, "a"), os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	memory, err := syscall.Mmap(int(file.Fd()), 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	must(t, err)
	defer func() { must(t, syscall.Munmap(memory)) }()
	// Only a page's first write moves the file's times.
	change := func() { memory[0]++; memory[size-1]++ }
	change()
	listener := listen(t, lan.Receivers[0], "--count", "1")
	send, release := throttledPush(t, lan, listener, "a")
	change()
	release()
	send.exits(exitFailure).prints("changed while it was being sent")
	listener.exits(exitFailure).prints("changed on the sender")
	wantOnly(t, lan.Receivers[0], inbox)
}

func TestDiskIsNeverMountedAndSentAtOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Server
	writeFile(t, host, "disk", 4*mebibyte)
	source := loopDevice(t, host)
	start(t, host, "mkfs.ext4", "-qF", "-E", "nodiscard", source).succeeds()
	must(t, os.Mkdir(at(host, "mounted"), 0o755))
	pipeline(t, host, "mount "+source+" mounted && { $srv send "+source+" --name a; status=$?; umount mounted; exit $status; }").failsWith("it is mounted")
	image, err := os.ReadFile(at(host, "disk"))
	must(t, err)

	listener := listen(t, lan.Receivers[0], "--count", "1")
	send, release := throttledPush(t, lan, listener, source)
	if err := syscall.Mount(source, at(host, "mounted"), "ext4", 0, ""); !errors.Is(err, syscall.EBUSY) {
		t.Errorf("mounting it in mid-transfer gave %v, want %v", err, syscall.EBUSY)
		must(t, syscall.Unmount(at(host, "mounted"), 0))
	}
	release()
	send.succeeds()
	listener.succeeds()
	wantFile(t, lan.Receivers[0], "inbox/a", image)
}
