//go:build boot && linux

package boot

import (
	"crypto/rand"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// rootInit prints the marker by way of a new file, which proves that the root is writable.
const rootInit = `#!/bin/busybox sh
/bin/busybox cp /marker /copy && echo "booted from $(/bin/busybox cat /copy)"
/bin/busybox poweroff -f
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, env []string, program string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Env = append(os.Environ(), env...)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v (docs/dev/testing.md lists what to install)\n%s", cmd, err, output)
	}
}

func write(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, os.WriteFile(path, []byte(content), 0o755))
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatalf("%v (docs/dev/testing.md lists what to install)", err)
	}
	return string(content)
}

// makeBootFiles puts vmlinuz and initrd.img, for a kernel in /boot, into a new folder.
// Without busybox the initramfs has only klibc's tools.
func makeBootFiles(t *testing.T, busybox bool) string {
	t.Helper()
	kernels, _ := filepath.Glob("/boot/vmlinuz-*")
	if len(kernels) == 0 {
		t.Fatal("no kernel in /boot; install linux-image-amd64")
	}
	kernel := kernels[len(kernels)-1]
	t.Log("kernel:", kernel)

	client := filepath.Join(t.TempDir(), "cfdpcln")
	run(t, []string{"CGO_ENABLED=0"}, "go", "build", "-ldflags=-s", "-o", client, "../../../cmd/cfdpcln")

	config := t.TempDir()
	must(t, os.CopyFS(config, os.DirFS("../../../packaging/initramfs")))
	settings := "MODULES=list\nCOMPRESS=zstd\nCOMPRESSLEVEL=3\nRESUME=none\n"
	if !busybox {
		settings += "BUSYBOX=n\n"
	}
	write(t, filepath.Join(config, "initramfs.conf"), settings)
	write(t, filepath.Join(config, "modules"), "virtio_pci\nvirtio_net\n")

	folder := t.TempDir()
	write(t, filepath.Join(folder, "vmlinuz"), read(t, kernel))
	run(t, []string{"CFDPCLN=" + client}, "mkinitramfs", "-d", config,
		"-o", filepath.Join(folder, "initrd.img"), strings.TrimPrefix(kernel, "/boot/vmlinuz-"))
	return folder
}

// makeRoot writes a squashfs image of busybox and random padding, and returns the line that it prints when booted.
func makeRoot(t *testing.T, image string, padding int) string {
	t.Helper()
	root := t.TempDir()
	for _, name := range []string{"dev", "proc", "run", "sys"} {
		must(t, os.Mkdir(filepath.Join(root, name), 0o755))
	}
	// ldd fails on a static busybox, which needs no libraries.
	libraries, _ := exec.CommandContext(t.Context(), "ldd", "/bin/busybox").Output()
	for _, path := range append(regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1), "/bin/busybox") {
		write(t, filepath.Join(root, path), read(t, path))
	}
	noise := make([]byte, padding)
	_, _ = rand.Read(noise) // It never fails.
	marker := rand.Text()
	write(t, filepath.Join(root, "padding"), string(noise))
	write(t, filepath.Join(root, "marker"), marker)
	write(t, filepath.Join(root, "sbin/init"), rootInit)
	run(t, nil, "mksquashfs", root, image, "-comp", "zstd", "-Xcompression-level", "1", "-all-root")
	return "booted from " + marker
}
