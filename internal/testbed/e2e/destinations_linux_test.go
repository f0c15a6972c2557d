package e2e

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// writePartitioned writes a disk of noise whose one partition begins at a sector.
func writePartitioned(t *testing.T, host *lab.Host, name string, first uint32) []byte {
	t.Helper()
	const table, linux, sectors = 446, 0x83, 512
	disk := writeFile(t, host, name, mebibyte)
	clear(disk[:512])
	disk[table+4], disk[510], disk[511] = linux, 0x55, 0xaa
	binary.LittleEndian.PutUint32(disk[table+8:], first)
	binary.LittleEndian.PutUint32(disk[table+12:], sectors)
	must(t, os.WriteFile(at(host, name), disk, 0o644))
	return disk
}

// partitionedDevice is loopDevice for a disk whose partition the kernel knows.
func partitionedDevice(t *testing.T, host *lab.Host, first uint32) string {
	t.Helper()
	writePartitioned(t, host, "disk", first)
	device := loopDevice(t, host, "--partscan")
	start(t, host, "partx", "--update", device).succeeds() // not every kernel reads tables itself
	return device
}

func TestDiskChangedThroughAPartitionIsImagedAgain(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, image := lan.Receivers[0], writePartitioned(t, lan.Server, "served/a", 128)
	target := partitionedDevice(t, host, 128)
	// While anybody has the disk open its cache stays, and that does not see the partition's writes.
	holder, err := os.Open(target)
	must(t, err)
	defer holder.Close()
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "a", "-o", target).succeeds()
	start(t, host, "cmp", target, at(lan.Server, "served/a")).succeeds()
	start(t, host, "dd", "if=/dev/zero", "of="+target+"p1", "bs=64K", "count=1", "conv=nocreat,fsync").succeeds()
	cfdpcln(t, host, "get", "a", "-o", target).succeeds()
	wantFile(t, host, "disk", image)
}

func TestImagedDiskLosesItsOldPartitions(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, image := lan.Receivers[0], writePartitioned(t, lan.Server, "served/a", 1024)
	target := partitionedDevice(t, host, 128)
	firstSector := func() string {
		text, _ := os.ReadFile("/sys/class/block/" + filepath.Base(target) + "p1/start")
		return strings.TrimSpace(string(text))
	}
	if got := firstSector(); got != "128" {
		t.Fatalf("the old partition begins at %q", got)
	}
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "a", "-o", target).succeeds()
	wantFile(t, host, "disk", image)
	// A kernel that reads no tables is left with no partition.
	if got := firstSector(); got != "1024" && got != "" {
		t.Errorf("the partition begins at %s, want 1024", got)
	}
}

// withEmptyDev runs a line with a /dev of its own, so that a fault cannot harm the real one.
func withEmptyDev(t *testing.T, host *lab.Host, line string) command {
	t.Helper()
	return pipeline(t, host, "cln=$cln unshare --mount bash -o pipefail -ec 'mount -t tmpfs none /dev; "+line+"'")
}

func TestMissingDiskIsRefused(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	writeFile(t, lan.Server, "served/a", kibibyte)
	serve(t, lan.Server)
	for _, words := range []string{"get a -o", "listen -o", "listen --dir"} {
		refused := withEmptyDev(t, lan.Receivers[0], `trap "ls -A /dev" EXIT; $cln `+words+" /dev/absent")
		refused.failsWith("/dev/absent is not a disk")
		if refused.Stdout() != "" {
			t.Errorf("%s left %q in /dev", words, refused.Stdout())
		}
	}
}

func TestOutputThatIsALinkStaysOne(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/a", 100*kibibyte)
	writeFile(t, host, "elsewhere/real", kibibyte)
	serve(t, lan.Server)
	pipeline(t, host, "ln -s elsewhere/real link && $cln get a -o link && test -L link").succeeds()
	withEmptyDev(t, host, `ln -s /proc/self/fd/1 /dev/stdout
		$cln get a -o /dev/stdout > redirected
		$cln get a -o /dev/stdout | cat > piped
		test -L /dev/stdout`).succeeds()
	for _, name := range []string{"elsewhere/real", "redirected", "piped"} {
		wantFile(t, host, name, content)
	}
}

func TestUpdateKeepsModeAndOwner(t *testing.T) {
	const mode, owner = fs.FileMode(0o640), 4321
	t.Parallel()
	for name, path := range map[string]string{"file": "file", "folder": "folder/inner/file"} {
		t.Run(name, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 1})
			host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/"+path, kibibyte)
			check := func(dir string, update func()) {
				file := at(host, dir+"/"+path)
				writeFile(t, host, dir+"/"+path, kibibyte)
				err := os.Chown(file, owner, owner)
				if err != nil && os.Getenv("CFDP_TEST_NO_SKIP") == "" {
					t.Skipf("no other user to give a file to: %v", err)
				}
				must(t, err)
				must(t, os.Chmod(file, mode))
				must(t, os.Chmod(filepath.Dir(file), 0o710))
				update()
				wantFile(t, host, dir+"/"+path, content)
				got := start(t, host, "stat", "--format=%a %u:%g", file, filepath.Dir(file)).succeeds().Stdout()
				if want := fmt.Sprintf("%o %d:%[2]d\n710 0:0\n", mode, owner); got != want {
					t.Errorf("in %s the file and its folder are %q, want %q", dir, got, want)
				}
			}
			check(inbox, func() {
				listen(t, host, replacing...)
				cfdpsrv(t, lan.Server, "send", "served/"+name, "--expect", "1").succeeds()
			})
			check(".", func() {
				serve(t, lan.Server)
				cfdpcln(t, host, "get", name).succeeds()
			})
		})
	}
}

func TestGetNamesOnlyTheEditedFilesThatItReplaces(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, original := lan.Receivers[0], writeFile(t, lan.Server, "served/tree/edited", kibibyte)
	writeFile(t, lan.Server, "served/tree/outdated", kibibyte)
	server := serve(t, lan.Server)
	cfdpcln(t, host, "get", "tree").succeeds()
	server.interrupt().succeeds()
	writeFile(t, host, "tree/edited", 100)
	newer := writeFile(t, lan.Server, "served/tree/outdated", 2*kibibyte)
	serve(t, lan.Server)
	get := cfdpcln(t, host, "get", "tree").succeeds().prints("replaced tree/edited", "--on-exists rename")
	if strings.Contains(get.Stderr(), "outdated") {
		t.Errorf("it names a file that nobody changed here: %s", get.Stderr())
	}
	wantFile(t, host, "tree/edited", original)
	wantFile(t, host, "tree/outdated", newer)
}

func TestGetDoesWhatOnExistsSays(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host, fresh := lan.Receivers[0], writeFile(t, lan.Server, "served/a", kibibyte)
	serve(t, lan.Server)
	own := map[string][]byte{}
	for action, says := range map[string]string{"rename": "a (1)", "replace": "replaced replace/a", "skip": "skipped"} {
		own[action] = writeFile(t, host, action+"/a", 100)
		cfdpcln(t, host, "get", "a", "-o", action, "--on-exists", action).succeeds().prints(says)
	}
	wantFile(t, host, "rename/a", own["rename"])
	wantFile(t, host, "rename/a (1)", fresh)
	wantFile(t, host, "replace/a", fresh)
	wantFile(t, host, "skip/a", own["skip"])
	wantOnly(t, host, "replace", "a")
	wantOnly(t, host, "skip", "a")
}

func TestListenerSaysWhenItsOutputIsLeftAsItWas(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	old := writeFile(t, host, "out", kibibyte)
	writeFile(t, lan.Server, "a", kibibyte)
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "1")
	cfdpcln(t, host, "listen", "-o", "out", "--quiet").succeeds().prints("out is as it was, and the push is in out (1)")
	wantFile(t, host, "out", old)
}

func TestDiskTakesNeitherAnEmptyImageNorSkip(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	target := partitionedDevice(t, host, 128)
	writeFile(t, lan.Server, "served/a", 0)
	serve(t, lan.Server)
	cfdpcln(t, host, "get", "a", "-o", target).failsWith("the image is empty")
	cfdpcln(t, host, "get", "a", "-o", target, "--on-exists", "skip").failsWith("leave out --on-exists skip")
}

func TestMachinesThatShareAFolderTakeANewFolderOnce(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 4})
	shared := lan.Receivers[0]
	for i := range 50 {
		writeFile(t, lan.Server, fmt.Sprint("w/", i), kibibyte)
	}
	for i, host := range lan.Receivers {
		cfdpcln(t, host, "listen", "--dir", at(shared, inbox), "--on-exists",
			[]string{"rename", "replace"}[i%2]).prints("listening")
	}
	cfdpsrv(t, lan.Server, "send", "w", "--expect", "4").succeeds()
	wantOnly(t, shared, inbox, "w")
}
