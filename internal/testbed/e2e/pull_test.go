package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestGetWithNoFlags(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 3, NoMulticastRoute: true})
	content := writeFile(t, lan.Server, "served/boot/root.img", 2*mebibyte)
	server := serve(t, lan.Server)
	var gets []command
	for _, host := range lan.Receivers {
		gets = append(gets, plainClient(t, host, "get", "boot/root.img"))
	}
	wantEverywhere(t, lan, gets, "root.img", content)
	for _, host := range lan.Receivers {
		server.prints(host.IP.String())
	}
}

func getEverywhere(t *testing.T, lan *lab.LAN, args ...string) (gets []command) {
	t.Helper()
	for _, host := range lan.Receivers {
		gets = append(gets, cfdpcln(t, host, append([]string{"get"}, args...)...))
	}
	return gets
}

func wantEverywhere(t *testing.T, lan *lab.LAN, gets []command, name string, content []byte) {
	t.Helper()
	for i, host := range lan.Receivers {
		gets[i].succeeds().prints("verified")
		wantFile(t, host, name, content)
		wantOnly(t, host, ".", name)
	}
}

func TestLatecomerJoinsTheTransfer(t *testing.T) {
	const size = 4 * mebibyte
	lan := newLAN(t, lab.Options{Receivers: 2})
	content := writeFile(t, lan.Server, "served/image", size)
	serve(t, lan.Server, "--rate", "8M")
	early := cfdpcln(t, lan.Receivers[0], "get", "image", "--json")
	awaitSent(t, lan.Server, size/4)
	late := cfdpcln(t, lan.Receivers[1], "get", "image", "--json").prints("receiving")
	missed := sent(t, lan.Server).Bytes
	if a, b := early.succeeds().onlyEvent("done"), late.succeeds().onlyEvent("done"); a.Ticket != b.Ticket {
		t.Errorf("tickets %d and %d, want one", a.Ticket, b.Ticket)
	}
	for _, host := range lan.Receivers {
		wantFile(t, host, "image", content)
	}
	if total := sent(t, lan.Server).Bytes; total > missed+size*5/4 {
		t.Errorf("sent %d bytes for a file of %d, of which the latecomer missed %d", total, size, missed)
	}
	early.prints("% of 4.00 MiB")
}

func TestSizesAtTheBoundaries(t *testing.T) {
	const block, stripe = 1408, 180224
	lan := newLAN(t, lab.Options{Receivers: 2})
	puller, listener := lan.Receivers[0], lan.Receivers[1]
	contents := map[string][]byte{}
	push := []string{"send", "--expect", "1"}
	for _, size := range []int{0, 1, block - 1, block, block + 1, stripe - 1, stripe, stripe + 1, 3 * stripe} {
		name := fmt.Sprint("size-", size)
		contents[name] = writeFile(t, lan.Server, "served/"+name, size)
		push = append(push, "served/"+name)
	}
	for _, host := range lan.Receivers {
		must(t, host.Lose(3, ""))
	}
	server := serve(t, lan.Server)
	for name, content := range contents {
		cfdpcln(t, puller, "get", name).succeeds()
		wantFile(t, puller, name, content)
	}
	server.interrupt().succeeds()
	listen(t, listener)
	cfdpsrv(t, lan.Server, push...).succeeds()
	for name, content := range contents {
		wantFile(t, listener, "inbox/"+name, content)
	}
}

func TestGetFromNamedServerReplacesNamedFile(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	content := writeFile(t, lan.Server, "served/a", 300*kibibyte)
	writeFile(t, host, "inbox/b", mebibyte)
	serve(t, lan.Server)
	get := cfdpcln(t, host, "--json", "get", "a", "-o", "inbox/b", "--server", lan.Server.IP.String(),
		"--quiet").succeeds()
	if done := get.onlyEvent("done"); done.Name != "a" || done.Path != "inbox/b" || done.Size != int64(len(content)) {
		t.Errorf("got %+v", done)
	}
	if said := get.Stderr(); !strings.HasPrefix(said, "warning: replaced inbox/b") || strings.Count(said, "\n") != 1 {
		t.Errorf("--quiet printed %q; want only the warning that a file was lost", said)
	}
	wantFile(t, host, "inbox/b", content)
	wantOnly(t, host, inbox, "b")
}

func TestOffloadAndItsOffSwitch(t *testing.T) {
	const size, frame = 2 * mebibyte, 1514
	lan := newLAN(t, lab.Options{Receivers: 1, Offload: true})
	content := writeFile(t, lan.Server, "served/image", size)
	for _, off := range []bool{true, false} {
		flag, before := fmt.Sprint("--no-offload=", off), sent(t, lan.Server)
		server := serve(t, lan.Server, flag, "--rate", "200M")
		cfdpcln(t, lan.Receivers[0], "get", "image", flag, "-o", "copy"+flag).succeeds()
		wantFile(t, lan.Receivers[0], "copy"+flag, content)
		server.interrupt().succeeds()
		after := sent(t, lan.Server)
		if mean := (after.Bytes - before.Bytes) / (after.Packets - before.Packets); off != (mean <= frame) {
			t.Errorf("with %s the mean send was %d bytes", flag, mean)
		}
	}
}

func TestClientOnPortableSockets(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1, Offload: true})
	host, plain := lan.Receivers[0], filepath.Join(t.TempDir(), "cfdpcln")
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-w", "-tags", "cfdp_plain", "-o", plain,
		"../../../cmd/cfdpcln")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	content := writeFile(t, lan.Server, "served/image", 2*mebibyte)
	must(t, host.Lose(3, ""))
	serve(t, lan.Server)
	start(t, host, plain, "get", "image").succeeds()
	wantFile(t, host, "image", content)

	listener := start(t, host, plain, "listen", "--dir", inbox, "--count", "1").prints("listening")
	cfdpsrv(t, lan.Server, "send", "served/image", "--expect", "1").succeeds()
	listener.succeeds()
	wantFile(t, host, "inbox/image", content)
}
