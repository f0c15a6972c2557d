//go:build boot && linux

package boot

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestTwoMachinesShareOneTransfer(t *testing.T) {
	lan := lab.ForTest(t, lab.Options{Receivers: 3})
	images := t.TempDir()
	image := filepath.Join(images, "root.squashfs")
	booted := makeRoot(t, image, 32<<20)
	secret, public := makeKeys(t)

	// DHCP and TFTP have a host of their own, so that the server's counter holds only cfdp.
	startPXE(t, lan.Receivers[2], makeBootFiles(t, true), "console=ttyS0 quiet cfdp.trust="+public)
	// The rate makes the transfer last far longer than the VMs start apart.
	start(t, lan.Server, lab.Program(t, "cfdpsrv"), "serve", images, "--rate", "10M", "--sign", secret)

	vms := []vm{
		startVM(t, lan.Receivers[0], "-boot", "n"),
		startVM(t, lan.Receivers[1], "-boot", "n"),
	}
	for _, vm := range vms {
		expectLine(t, vm.Process, booted)
	}

	counters, err := lan.Server.Counters()
	must(t, err)
	info, err := os.Stat(image)
	must(t, err)
	copies := float64(counters.Sent.Bytes) / float64(info.Size())
	t.Logf("the server sent %d bytes for an image of %d: %.2f copies", counters.Sent.Bytes, info.Size(), copies)
	if copies > 1.5 {
		t.Error("want at most 1.5 copies")
	}
}

// These VMs have a fixed address, a named server and no busybox.
func TestOneMachine(t *testing.T) {
	lab.Require(t)
	bootFiles := makeBootFiles(t, false)
	images := t.TempDir()
	booted := makeRoot(t, filepath.Join(images, "root.squashfs"), 0)
	write(t, filepath.Join(images, "notes.txt"), "no file system")
	secret, _ := makeKeys(t)
	_, stranger := makeKeys(t)
	boot := func(t *testing.T, words string) vm {
		lan := lab.ForTest(t, lab.Options{Receivers: 1})
		start(t, lan.Server, lab.Program(t, "cfdpsrv"), "serve", images, "--sign", secret)
		return startVM(t, lan.Receivers[0],
			"-kernel", filepath.Join(bootFiles, "vmlinuz"), "-initrd", filepath.Join(bootFiles, "initrd.img"),
			"-append", fmt.Sprintf("console=ttyS0 quiet ip=10.77.200.1:::255.255.0.0:::off cfdp.server=%s %s",
				lan.Server.IP, words))
	}

	for _, c := range []struct{ name, words, want string }{
		{"boots", "cfdp.root=root.squashfs", booted},
		{"missing image", "cfdp.root=absent", "cannot boot: cannot fetch absent"},
		{"not squashfs", "cfdp.root=notes.txt", "cannot boot: notes.txt is not a squashfs image"},
		{
			"other key", "cfdp.root=root.squashfs CFDP_TIMEOUT=5s cfdp.trust=" + stranger,
			"cannot boot: cannot fetch root.squashfs",
		},
		{"misspelt", "cfdp.root=root.squashfs cfdp.turst=" + stranger, "is none of cfdp.root="},
		{"no address", "cfdp.root=root.squashfs ip=off", "cannot boot: no network address"},
		{"not asked for", "", "No root device specified"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			expectLine(t, boot(t, "panic=-1 "+c.words).Process, c.want)
		})
	}

	t.Run("leaving the shell tries again", func(t *testing.T) {
		t.Parallel()
		image := filepath.Join(images, "repaired")
		write(t, image, "no file system yet")
		vm := boot(t, "cfdp.root=repaired")
		expectLine(t, vm.Process, "cannot boot: repaired is not a squashfs image")
		write(t, image, read(t, filepath.Join(images, "root.squashfs")))
		_, err := fmt.Fprintln(vm.keyboard, "exit")
		must(t, err)
		expectLine(t, vm.Process, booted)
	})
}
