package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// The flags of two entities on one host, which share its default state file.
const (
	groundFlags = " --entity 5 --listen 127.0.0.1:5111 --peer 11=127.0.0.1:5222"
	probeFlags  = " --entity 11 --listen 127.0.0.1:5222 --peer 5=127.0.0.1:5111"
)

// mission runs the ccsds commands on one host's loopback interface.
type mission struct {
	t    *testing.T
	host *lab.Host
}

func newMission(t *testing.T) mission {
	t.Helper()
	return mission{t, newLAN(t, lab.Options{}).Server}
}

func (m mission) run(line string, more ...string) command {
	m.t.Helper()
	return cfdpsrv(m.t, m.host, slices.Concat([]string{"ccsds"}, strings.Fields(line), more)...)
}

func (m mission) ground(flags string) command {
	m.t.Helper()
	return m.run("serve --json --dir ground " + flags + groundFlags).prints(`"serving"`)
}

func (m mission) probe(flags string) command {
	m.t.Helper()
	return m.run("serve --json --dir probe " + flags + probeFlags).prints(`"serving"`)
}

// shell runs a script in which $0 is cfdpsrv.
func (m mission) shell(script string) command {
	m.t.Helper()
	return start(m.t, m.host, "sh", "-c", script, lab.Program(m.t, "cfdpsrv"))
}

// putFromPipe has entity 5 send content from a pipe, which it leaves open.
func (m mission) putFromPipe(name string, content []byte) (put command, input *os.File) {
	m.t.Helper()
	reader, input, err := os.Pipe()
	must(m.t, err)
	m.t.Cleanup(func() { input.Close() })
	cmd := m.host.Command(lab.Program(m.t, "cfdpsrv"), "ccsds", "put", "-", name, "--entity", "5", "--json")
	cmd.Stdin = reader
	process, err := m.host.StartCommand(cmd)
	must(m.t, errors.Join(err, reader.Close(), input.SetWriteDeadline(time.Now().Add(patience))))
	_, err = input.Write(content)
	must(m.t, err)
	return command{process, m.t}, input
}

// started waits for the ID that a put or a get with --json prints first.
func (m mission) started(c command) string {
	m.t.Helper()
	var first struct{ ID string }
	must(m.t, json.NewDecoder(strings.NewReader(c.prints(`"started"`).Stdout())).Decode(&first))
	return first.ID
}

// await returns once an entity knows a transaction, and it is as wanted.
func (m mission) await(entity int, id string, wanted func(ccsds.Transaction) bool) {
	m.t.Helper()
	eventually(m.t, fmt.Sprintf("%s is as wanted at entity %d", id, entity), func() bool {
		report := m.run(fmt.Sprintf("report %s --json --entity %d", id, entity))
		status, err := report.Wait(patience)
		must(m.t, err)
		var i ccsds.Indication
		return status == 0 && json.Unmarshal([]byte(report.Stdout()), &i) == nil && wanted(i.Transaction)
	})
}

func inState(state ccsds.State) func(ccsds.Transaction) bool {
	return func(t ccsds.Transaction) bool { return t.State == state }
}

func underWay(t ccsds.Transaction) bool { return t.Progress > 0 }

func TestCCSDSCommandsDriveARunningEntity(t *testing.T) {
	m := mission{t, essentialLAN(t, lab.Options{}).Server}
	up, down := writeFile(t, m.host, "up", 30*kibibyte), writeFile(t, m.host, "probe/images/down", 20*kibibyte)
	probe := m.probe("--allow-filestore-requests")
	ground := m.ground("")
	m.run("put up").exits(exitUsage).prints("11, 5", "--entity")

	m.run("put up --entity 5 --checksum crc32c --pdu-size 1000 --message",
		"two\nlines").succeeds().prints("transaction 5:", "delivered")
	wantFile(t, m.host, "probe/up", up)
	probe.prints(`"event":"done"`, `message from 5: two\nlines`)
	m.run("put up blind --entity 5 --class 1").succeeds().prints("sent, not confirmed")
	m.run("put up closed --entity 5 --class 1 --closure").succeeds().prints("delivered")
	m.shell(`cat up | "$0" ccsds put - piped --entity 5`).succeeds()
	wantFile(t, m.host, "probe/piped", up)
	m.run("put --entity 5 --filestore rename,piped,a:b --filestore delete:blind").succeeds()
	wantFile(t, m.host, "probe/a:b", up)
	m.run("put --entity 5 --filestore delete:blind").exits(exitFailure).prints("could not delete")

	if path := m.run("get images/down --dir ground" + groundFlags).succeeds().Stdout(); path != at(m.host,
		"ground/down")+"\n" {
		t.Errorf("get printed %q", path)
	}
	wantFile(t, m.host, "ground/down", down)
	m.run("get absent --entity 5").exits(exitFailure).prints("could not send")
	if listing := m.run("ls --entity 5").succeeds().Stdout(); listing != "images/\na:b\nclosed\nup\n" {
		t.Errorf("ls printed %q", listing)
	}
	m.run("report --entity 5").succeeds().prints("STATE", "from 11", "sent, not confirmed")

	for _, flag := range []string{"--rate 1M", "--crc", "--dir elsewhere", "--peer 11=127.0.0.1:9", "--pdu-size 100"} {
		m.run("get a --entity 5 " + flag).exits(exitUsage).prints("cannot change " + strings.Fields(flag)[0])
	}
	if done := ground.interrupt().succeeds().onlyEvent("done"); done.Name != "down" || done.Size != int64(len(down)) {
		t.Errorf("serve told of %+v", done)
	}
	m.run("report").succeeds().prints("from 5") // the one that is left needs no naming
}

func TestCCSDSCommandsWorkAlone(t *testing.T) {
	m := newMission(t)
	content := writeFile(t, m.host, "a", 30*kibibyte)
	m.run("serve --entity 11 --listen localhost:5222 --peer 5 --dir probe").prints("listening")
	const alone = " --entity 5 --peer 11=localhost:5222"
	first := m.started(m.run("put a --json --crc --rate 50M" + alone).succeeds())
	wantFile(t, m.host, "probe/a", content)
	if second := m.started(m.shell(`cat a | "$0" ccsds put - b --json` + alone).succeeds()); second == first {
		t.Errorf("two puts were both %s", first)
	}
	wantFile(t, m.host, "probe/b", content)
	for line, path := range map[string]string{"b": "b", "b new/c": "new/c", "b --dir in": "in/b", "b out/": "out/b",
		"b " + at(m.host, "d"): "d"} {
		if done := m.run("get --json " + line + alone).succeeds().onlyEvent("done"); done.Path != at(m.host, path) {
			t.Errorf("get %s gave %s", line, done.Path)
		}
		wantFile(t, m.host, path, content)
	}
	if entries := m.run("ls --json" + alone).succeeds().events("entry"); len(entries) != 2 || entries[1].Name != "b" {
		t.Errorf("ls gave %+v", entries)
	}
	slow := m.run("put a slow --json --rate 20k --timeout 500ms" + alone).exits(exitFailure).prints("timed out")
	m.await(11, m.started(slow), inState(ccsds.Cancelled))
	wantOnly(t, m.host, "probe", "a", "b")
}

func TestCCSDSSuspendResumeAndCancel(t *testing.T) {
	m := newMission(t)
	content := writeFile(t, m.host, "a", 300*kibibyte)
	m.ground("--rate 1M")
	probe := m.probe("")
	// It cannot end while its input is open.
	put, input := m.putFromPipe("a", content)
	id := m.started(put)
	m.await(11, id, underWay)
	m.run("suspend --entity 5", id).succeeds()
	put.prints("suspended")
	m.run("report --entity 11 --remote", id).succeeds().prints("at the peer")
	m.run("resume --entity 11 --remote", id).succeeds()
	m.await(5, id, inState(ccsds.Active))
	m.run("suspend --entity 11 --remote", id).succeeds().prints("suspended")
	m.await(5, id, inState(ccsds.Suspended))
	m.run("resume --entity 5", id).succeeds()
	m.run("prompt --keep-alive --entity 5", id).succeeds()
	must(t, input.Close())
	put.succeeds()
	wantFile(t, m.host, "probe/a", content)
	m.run("suspend --entity 5", id).failsWith("has ended")
	m.run("cancel --entity 5 5:0").failsWith("no such transaction")
	m.run("suspend --entity 5 --remote 5:0").failsWith("unrecognized")

	writeFile(t, m.host, "large", 8*mebibyte)
	id = strings.TrimSpace(m.run("put large b --entity 5 --no-wait").succeeds().Stdout())
	m.await(11, id, underWay)
	m.run("cancel --entity 11", id).succeeds()
	m.await(5, id, inState(ccsds.Cancelled))

	put = m.run("put large c --entity 5 --json")
	m.await(11, m.started(put), underWay)
	put.interrupt().exits(exitInterrupted).prints("is cancelled")
	m.await(11, m.started(put), inState(ccsds.Cancelled))
	probe.interrupt().succeeds().onlyEvent("done")
	wantOnly(t, m.host, "probe", "a")
}

func TestCCSDSInterruptedPipeIsNotDelivered(t *testing.T) {
	m := newMission(t)
	m.ground("")
	m.probe("")
	put, writer := m.putFromPipe("half", make([]byte, 10*kibibyte))
	m.await(11, m.started(put), underWay)
	put.interrupt()
	must(t, writer.Close())
	m.await(11, m.started(put.exits(exitInterrupted)), inState(ccsds.Cancelled))
	wantOnly(t, m.host, "probe")
}

func TestCCSDSFreezeHoldsAPutUntilTheThaw(t *testing.T) {
	m := newMission(t)
	content := writeFile(t, m.host, "a", 10*kibibyte)
	m.ground("--peer 12=127.0.0.1:5333 --entity 6")
	m.probe("")
	m.run("freeze --entity 5").exits(exitUsage).prints("12, 11")
	m.run("put a --entity 5").exits(exitUsage).prints("--to")
	m.run("freeze 11 --entity 6").succeeds()
	put := m.run("put a --entity 5 --to 11").prints("frozen")
	wantOnly(t, m.host, "probe")
	m.run("thaw 11 --entity 5").succeeds()
	put.succeeds()
	wantFile(t, m.host, "probe/a", content)
}

func TestCCSDSServeCancelsWhatOutlastsItsTimeout(t *testing.T) {
	m := newMission(t)
	writeFile(t, m.host, "a", mebibyte)
	m.ground("--rate 100k --timeout 300ms")
	m.probe("")
	m.run("put a --entity 5").exits(exitFailure).prints("cancelled")
}

const pastedYamcsBlock = `args:
  inStream: cfdp_in
  localEntities:
    - name: default
      id: 5
      bucket: down
  remoteEntities:
    - name: target1
      id: 11
`

func TestCCSDSTakesAPastedYamcsBlock(t *testing.T) {
	m := newMission(t)
	content := writeFile(t, m.host, "probe/a", 10*kibibyte)
	must(t, os.WriteFile(at(m.host, "good.yaml"), []byte(pastedYamcsBlock), 0o600))
	must(t, os.WriteFile(at(m.host, "bad.yaml"), []byte(pastedYamcsBlock+"  maxPduSise: 100\n"), 0o600))
	const addresses = " --listen 127.0.0.1:5111 --peer target1=127.0.0.1:5222"
	m.run("serve --config bad.yaml"+addresses).exits(exitFailure).prints("10", "maxPduSize")
	m.run("serve --config good.yaml").exits(exitUsage).prints("--listen")
	m.probe("")
	m.run("get a --config good.yaml").failsWith("not running", "--peer 11=HOST:PORT")
	m.run("get a --config good.yaml" + addresses).succeeds()
	wantFile(t, m.host, "a", content)
	m.run("serve --config good.yaml --dir buckets"+addresses).prints("inStream", "listening")
	m.run("get a --config good.yaml").succeeds()
	wantFile(t, m.host, "buckets/down/a", content)
	m.run("ls --entity default --from target1").succeeds().prints("a")
}

func TestCCSDSSurvivesKillsInMidFile(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"sender", "receiver"} {
		t.Run(victim, func(t *testing.T) {
			m := newMission(t)
			content := writeFile(t, m.host, "a", 500*kibibyte)
			ground, probe := m.ground("--rate 2M"), m.probe("")
			must(t, m.host.Loopback().Drop("udp dport 5222 quota over 400 kbytes")) // so that it cannot end first
			put := m.run("put a --entity 5 --json")
			id := m.started(put)
			m.await(11, id, func(t ccsds.Transaction) bool { return t.Progress > 100*kibibyte })
			if victim == "sender" {
				must(t, ground.Kill())
				must(t, m.host.Loopback().Heal())
				put.exits(exitFailure).prints(id + " goes on at its next start")
				m.run("report").succeeds().prints("from 5") // past the stale socket
				m.ground("--rate 20M")
			} else {
				must(t, probe.Kill())
				must(t, m.host.Loopback().Heal())
				m.probe("")
				put.succeeds()
			}
			m.await(5, id, func(t ccsds.Transaction) bool { return t.Delivered })
			wantFile(t, m.host, "probe/a", content)
			wantOnly(t, m.host, "probe", "a")
			var before, after ccsds.ID
			must(t, before.UnmarshalText([]byte(id)))
			must(t, after.UnmarshalText([]byte(m.started(m.run("put --message hello --entity 5 --json").succeeds()))))
			if after.Sequence <= before.Sequence {
				t.Errorf("%v came after %v", after, before)
			}
		})
	}
}

func TestCCSDSBadUsage(t *testing.T) {
	m := newMission(t)
	writeFile(t, m.host, "a", 1)
	const alone = " --entity 5 --peer 11=127.0.0.1:5222"
	for line, want := range map[string]string{
		"":                                       "missing command",
		"serve":                                  "--entity",
		"serve --entity 5":                       "--peer",
		"serve" + alone:                          "--listen",
		"serve --entity five":                    "want a number",
		"serve --entity 5 --peer 5":              "its own ID",
		"serve --peer 127.0.0.1:1":               "ID first",
		"serve --peer 11=127.0.0.1":              "a host and a port",
		"serve --key-file a" + groundFlags:       "no security",
		"put a --sign a" + alone:                 "no security",
		"put":                                    "one file",
		"put -":                                  "needs a name",
		"put a --class 3":                        "1 to 2",
		"put a --checksum md5":                   "crc32c",
		"put a --no-wait" + alone:                "running entity",
		"put --filestore rename:a":               "rename:NAME:NAME",
		"put --filestore burn:a":                 "mkdir",
		"put a --on-fault NoError=ignore":        "not a fault",
		"put a --to 12" + alone:                  "not a peer",
		"get":                                    "one name",
		"suspend 17":                             "SOURCE:SEQUENCE",
		"report --remote":                        "one transaction",
		"cancel 5:17 --remote":                   "does not apply",
		"freeze --keep-sending --keep-receiving": "thaw",
	} {
		m.run(line).exits(exitUsage).prints(want, "--help")
	}
	m.run("put a").failsWith("no CCSDS entity is running", "--entity ID and --peer")
	m.run("put absent"+alone).failsWith("absent", "no such file")
	wantOnly(t, m.host, ".", "a")
	for _, name := range strings.Fields("serve put get ls suspend resume cancel report prompt freeze thaw") {
		help := m.run(name + " --help").succeeds().Stdout()
		if _, examples, _ := strings.Cut(help, "EXAMPLES:"); !strings.Contains(examples, "ccsds "+name) {
			t.Errorf("no example of %s in:\n%s", name, help)
		}
		for row := range strings.Lines(help) {
			if len(row) > 81 {
				t.Errorf("%s --help has a row of over 80 columns: %s", name, row)
			}
		}
	}
}
