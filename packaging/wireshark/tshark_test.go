package wireshark

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/wiretest"
)

const (
	script     = "cfdp-multicast.lua"
	loadScript = "-Xlua_script:" + script
	strayPort  = 50000
	info       = "_ws.col.Info"
)

// faults are the fields that only a bad packet, or a bad dissector, has.
var faults = []string{"cfdpmc.malformed", "cfdpmc.checksum.bad", "_ws.lua.error", "_ws.malformed.expert"}

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the captures skip
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func skip(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CFDP_TEST_NO_SKIP") == "1" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// runsLua tries a script that cannot be wrong, so that a fault in ours is never taken for a refusal.
var runsLua = sync.OnceValue(func() bool {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	output, _ := exec.CommandContext(ctx, "tshark", "-Xlua_script:testdata/hello.lua", "-r", os.DevNull).Output() // only this counts
	return bytes.Contains(output, []byte("hello from Lua"))
})

func requireLua(t *testing.T) {
	t.Helper()
	if !runsLua() {
		skip(t, "tshark is missing, was built without Lua, or refuses scripts to root")
	}
}

// run returns the output of one of Wireshark's programs.
func run(t *testing.T, input []byte, program string, args ...string) []byte {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
	output, err := cmd.Output()
	if err != nil || strings.Contains(complaints.String(), "Lua:") {
		t.Fatalf("%s: %v\n%s", program, err, &complaints)
	}
	return output
}

// column returns a field of each packet of a capture that passes a filter.
func column(t *testing.T, capture []byte, filter, field string, options ...string) []string {
	t.Helper()
	output := run(t, capture, "tshark", append(options, loadScript, "-n", "-r", "-", "-Y", filter, "-T", "fields", "-e",
		field)...)
	return strings.FieldsFunc(string(output), func(r rune) bool { return r == '\n' })
}

func dissect(t *testing.T, datagrams []lab.Datagram, fields []string, options ...string) []string {
	t.Helper()
	requireLua(t)
	return lab.Dissect(t, datagrams, fields, append(options, loadScript)...)
}

func toControl(packet []byte) lab.Datagram {
	return lab.Datagram{From: strayPort, To: wire.DefaultControlPort, Data: packet}
}

func toData(packet []byte) lab.Datagram {
	return lab.Datagram{From: wire.DefaultControlPort, To: wire.DefaultDataPort, Data: packet}
}

// fixtures are the packets that the codecs' own tests keep, by names such as "plain/block".
var fixtures = func() map[string]lab.Datagram {
	all := map[string]lab.Datagram{}
	for set, path := range map[string]string{
		"plain": "native/testdata/plain.txt", "signed": "native/testdata/signed.txt",
		"sealed":  "native/testdata/sealed.txt",
		"rfc1235": "rfc1235/testdata/packets.txt", "cftp": "cftp/testdata/packets.txt",
	} {
		for name, packet := range wiretest.Fixtures("../../internal/wire/" + path) {
			all[set+"/"+name] = toData(packet)
			switch name {
			case "RQTK", "FULREQ", "PARREQ", "request", "acknowledgement":
				all[set+"/"+name] = toControl(packet)
			}
		}
	}
	return all
}()
