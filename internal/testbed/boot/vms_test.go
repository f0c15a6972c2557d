//go:build boot && linux

package boot

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// patience allows for an emulated processor on a busy machine.
const patience = 5 * time.Minute

func TestMain(m *testing.M) {
	_ = lab.Isolate() // lab.ForTest reports a failure.
	os.Exit(m.Run())
}

func start(t *testing.T, host *lab.Host, program string, args ...string) *lab.Process {
	t.Helper()
	process, err := host.Start(program, args...)
	must(t, err)
	return process
}

func expectLine(t *testing.T, process *lab.Process, text string) {
	t.Helper()
	line, err := process.WaitLine(text, patience)
	must(t, err)
	t.Log(strings.TrimSpace(line.Text))
}

type vm struct {
	*lab.Process
	keyboard io.Writer
}

// startVM runs a diskless machine whose network card is bridged to the host's link.
func startVM(t *testing.T, host *lab.Host, args ...string) vm {
	t.Helper()
	for _, command := range []string{
		"link add vms up type bridge mcast_snooping 0",
		"tuntap add tap0 mode tap",
		"link set tap0 master vms up",
		"link set " + host.Interface + " master vms",
	} {
		must(t, host.IPCommand(strings.Fields(command)...))
	}
	address := host.IP.As4()
	cmd := host.Command("qemu-system-x86_64", append([]string{
		"-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot", "-m", "512",
		"-netdev", "tap,id=lan,ifname=tap0,script=no,downscript=no",
		"-device", fmt.Sprintf("virtio-net-pci,netdev=lan,mac=52:54:00:00:%02x:%02x", address[2], address[3]),
	}, args...)...)
	keyboard, err := cmd.StdinPipe()
	must(t, err)
	process, err := host.StartCommand(cmd)
	must(t, err)
	return vm{process, keyboard}
}

// guideBlock returns the code block of docs/imaging.md that starts with a comment naming file.
func guideBlock(t *testing.T, file string) string {
	t.Helper()
	guide := read(t, "../../../docs/imaging.md")
	block := regexp.MustCompile("(?s)# " + regexp.QuoteMeta(file) + "\n(.*?)```").FindStringSubmatch(guide)
	if block == nil {
		t.Fatalf("docs/imaging.md does not show %s", file)
	}
	return block[1]
}

// startPXE serves DHCP and the boot files as the guide says, with more words on the kernel command line.
func startPXE(t *testing.T, host *lab.Host, bootFiles, words string) {
	t.Helper()
	for _, path := range []string{"/usr/lib/PXELINUX/pxelinux.0", "/usr/lib/syslinux/modules/bios/ldlinux.c32"} {
		write(t, filepath.Join(bootFiles, filepath.Base(path)), read(t, path))
	}
	write(t, filepath.Join(bootFiles, "pxelinux.cfg/default"),
		strings.Replace(guideBlock(t, "/srv/tftp/pxelinux.cfg/default"), "APPEND ", "APPEND "+words+" ", 1))
	config := filepath.Join(host.Home, "dnsmasq.conf")
	write(t, config, strings.ReplaceAll(guideBlock(t, "/etc/dnsmasq.d/cfdp.conf"), "/srv/tftp", bootFiles))
	expectLine(t, start(t, host, "dnsmasq", "--no-daemon", "--leasefile-ro", "--conf-file="+config), "TFTP root")
}

// makeKeys returns the path of a signing key, and its public key as text.
func makeKeys(t *testing.T) (secretPath, public string) {
	t.Helper()
	folder := t.TempDir()
	run(t, nil, lab.Program(t, "cfdpsrv"), "keygen", folder)
	lines := strings.Split(strings.TrimSpace(read(t, filepath.Join(folder, "signing.pub"))), "\n")
	return filepath.Join(folder, "signing.key"), lines[len(lines)-1]
}
