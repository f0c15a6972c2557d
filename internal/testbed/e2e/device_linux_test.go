package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// loopDevice attaches the host's file "disk" as a disk, and returns the disk's path.
func loopDevice(t *testing.T, host *lab.Host, flags ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "losetup",
		with(flags, "--find", "--show", at(host, "disk"))...).CombinedOutput()
	if err != nil && os.Getenv("CFDP_TEST_NO_SKIP") == "" {
		t.Skipf("no loop device: %v: %s", err, out)
	}
	must(t, err)
	path := strings.TrimSpace(string(out))
	t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", path).Run()) }) //nolint:noctx // the test's has ended
	return path
}

func TestDiskToDisks(t *testing.T) {
	lan := lossyLANWithKeys(t, 2)
	image := writeMixed(t, lan.Server, "disk", sized(3, 12)*mebibyte)
	source := loopDevice(t, lan.Server, "--read-only")
	exact, larger := lan.Receivers[0], lan.Receivers[1]
	writeFile(t, exact, "disk", len(image))
	old := writeFile(t, larger, "disk", len(image)+mebibyte)

	listener := pipeline(t, exact, "$cln listen -o "+loopDevice(t, exact)+receiverKeys).prints("listening")
	sender := pipeline(t, lan.Server, "$srv send "+source+" --name disk --expect 2"+senderKeys)
	listener.succeeds()
	pipeline(t, larger, "$cln get disk -o "+loopDevice(t, larger)+receiverKeys).succeeds()
	sender.succeeds()
	wantFile(t, exact, "disk", image)
	wantFile(t, larger, "disk", append(image, old[len(image):]...))
}

func TestServedFileAndStreamEndMidSector(t *testing.T) {
	lan := lossyLANWithKeys(t, 1)
	host := lan.Receivers[0]
	old := writeFile(t, host, "disk", 4*mebibyte)
	target := loopDevice(t, host)

	streamed := writeFile(t, lan.Server, "a", mebibyte+3)
	listener := pipeline(t, host, "$cln listen -o "+target+receiverKeys).prints("listening")
	pipeline(t, lan.Server, "cat a | $srv send - --name a --expect 1"+senderKeys).succeeds()
	listener.succeeds()
	wantFile(t, host, "disk", append(streamed, old[len(streamed):]...))

	image := writeMixed(t, lan.Server, "served/b", 3*mebibyte+5)
	serve(t, lan.Server, with(signing, encrypting...)...)
	pipeline(t, host, "$cln get b -o "+target+receiverKeys).succeeds()
	wantFile(t, host, "disk", append(image, old[len(image):]...))
}

func TestSmallAndMountedDisksAreRefusedUntouched(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	old := writeFile(t, host, "disk", 4*mebibyte)
	target := loopDevice(t, host)
	writeFile(t, lan.Server, "served/big", len(old)+1)
	writeFile(t, lan.Server, "served/small", mebibyte)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "big", "-o", target).failsWith(target, "too small")
	wantFile(t, host, "disk", old)

	start(t, host, "mkfs.ext4", "-qF", target).succeeds()
	must(t, os.Mkdir(at(host, "mounted"), 0o755))
	must(t, syscall.Mount(target, at(host, "mounted"), "ext4", syscall.MS_RDONLY, ""))
	t.Cleanup(func() { must(t, syscall.Unmount(at(host, "mounted"), syscall.MNT_DETACH)) })
	formatted, err := os.ReadFile(at(host, "disk"))
	must(t, err)
	cfdpcln(t, host, "get", "small", "-o", target).failsWith(target, "mounted")
	wantFile(t, host, "disk", formatted)
}

func TestHolesAndZerosAreNotSentAndStayHoles(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	content := append(writeFile(t, lan.Server, "served/a", mebibyte), make([]byte, 16*mebibyte)...)
	must(t, os.WriteFile(at(lan.Server, "served/a"), content, 0o644))
	must(t, os.Truncate(at(lan.Server, "served/a"), 64*mebibyte))
	serve(t, lan.Server, "--compress", "off")
	cfdpcln(t, host, "get", "a").succeeds()
	wantFile(t, host, "a", append(content, make([]byte, 47*mebibyte)...))
	var info syscall.Stat_t
	must(t, syscall.Stat(at(host, "a"), &info))
	if stored, wire := info.Blocks*512, sent(t, lan.Server).Bytes; stored > 2*mebibyte || wire > 2*mebibyte {
		t.Errorf("one mebibyte of data took %d bytes on the disk and %d on the wire", stored, wire)
	}
}

func TestTextIsSentCompressedUnlessTurnedOff(t *testing.T) {
	t.Parallel()
	for mode, wantSmaller := range map[string]bool{"auto": true, "off": false} {
		t.Run(mode, func(t *testing.T) {
			lan := lossyLANWithKeys(t, 1)
			content := bytes.Repeat(writeFile(t, lan.Server, "served/a", 4*kibibyte), kibibyte)
			must(t, os.WriteFile(at(lan.Server, "served/a"), content, 0o644))
			serve(t, lan.Server, with(signing, with(encrypting, "--compress", mode, "--rate", "50M")...)...)
			pipeline(t, lan.Receivers[0], "$cln get a"+receiverKeys).succeeds()
			wantFile(t, lan.Receivers[0], "a", content)
			if wire := sent(t, lan.Server).Bytes; wire < int64(len(content))/2 != wantSmaller {
				t.Errorf("%d bytes went on the wire for %d", wire, len(content))
			}
		})
	}
}
