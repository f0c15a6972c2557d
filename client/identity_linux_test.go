package client

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/udp"
)

func TestAReceiverIsADestinationOnAMachine(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.Symlink(".", "link"))
	before := claimIdentity("pc1", "in").id
	must(t, os.Mkdir("in", 0o700))
	absolute, err := filepath.Abs("in")
	must(t, err)
	for path, same := range map[string]bool{
		"in": true, "./in/": true, "link/in": true, absolute: true, "other": false, "in/sub": false,
	} {
		if got := claimIdentity("pc1", path).id; (got == before) != same {
			t.Errorf("%s is %x, and the first was %x", path, got, before)
		}
	}
	if claimIdentity("pc2", "in").id == before {
		t.Error("two machines are one receiver")
	}
}

func TestPipesDifferWhileTheyRunAndAreKnownAfterARestart(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	claim := func(machine string) identity {
		i := claimIdentity(machine, "")
		t.Cleanup(i.release)
		return i
	}
	sharingTheHome, first, second := claim("pc2"), claim("pc1"), claim("pc1")
	first.release()
	sharingTheHome.release()
	if restarted := claim("pc1"); restarted.id != first.id || second.id == first.id || sharingTheHome.id == first.id {
		t.Errorf("got %x, then %x, and after a restart %x; another machine has %x",
			first.id, second.id, restarted.id, sharingTheHome.id)
	}
}

func TestWithoutAStateFolderOnlyAPrivateOneWillDo(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("XDG_STATE_HOME", os.DevNull)
	t.Setenv("TMPDIR", temporary)
	want := filepath.Join(temporary, fmt.Sprint("cfdp-", os.Geteuid()))
	if got, err := disk.WritableStateDir(); got != want || err != nil {
		t.Fatalf("got %s, %v", got, err)
	}
	for name, spoil := range map[string]func() error{
		"open to others": func() error { return os.Chmod(want, 0o777) },
		"a link":         func() error { return errors.Join(os.Remove(want), os.Symlink(t.TempDir(), want)) },
	} {
		must(t, errors.Join(os.Remove(want), os.Mkdir(want, 0o700), spoil()))
		m, err := openTaken(1)
		if err == nil || !strings.Contains(err.Error(), "not this user's alone") {
			t.Errorf("%s: got %v", name, err)
		}
		if m.add(deliveredAt(2)) != nil || m.checkOrder(deliveredAt(1)) == nil {
			t.Errorf("%s: the process does not remember by itself", name)
		}
		if claimIdentity("pc1", "").id == claimIdentity("pc1", "").id { //nolint:staticcheck // each call makes one
			t.Errorf("%s: two pipes are one receiver", name)
		}
	}
}

func TestAMachineIsKnownByItsNameAndItsMakersCard(t *testing.T) {
	lab.Require(t)
	ip := func(line string) {
		t.Helper()
		command := exec.Command("ip", strings.Fields(line)...) //nolint:noctx // it also runs after the test
		if out, err := command.CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %v: %s", line, err, out)
		}
	}
	ip("link add card address 00:00:5e:00:53:01 type veth peer name madeup address 02:00:00:00:00:01")
	t.Cleanup(func() { ip("link delete card") })
	first := udp.MachineKey("pc1")
	ip("link set madeup address 02:00:00:00:00:02")
	ip("address add 192.0.2.9/32 dev card")
	restarted, renamed := udp.MachineKey("pc1"), udp.MachineKey("pc2")
	ip("link set card address 00:00:5e:00:53:02")
	if clone := udp.MachineKey("pc1"); restarted != first || renamed == first || clone == first {
		t.Errorf("%s is %s after a restart; others are %s and %s", first, restarted, renamed, clone)
	}
}
