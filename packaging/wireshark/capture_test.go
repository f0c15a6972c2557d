package wireshark

import (
	"bytes"
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
)

const patience = time.Minute

// start runs a program until it prints a line with the text.
func start(t *testing.T, host *lab.Host, text, program string, args ...string) *lab.Process {
	t.Helper()
	process, err := host.Start(program, args...)
	must(t, err)
	_, err = process.WaitLine(text, patience)
	must(t, err)
	return process
}

func finish(t *testing.T, host *lab.Host, program string, args ...string) {
	t.Helper()
	process, err := host.Start(program, args...)
	must(t, err)
	if status, err := process.Wait(patience); err != nil || status != 0 {
		t.Fatalf("%s: status %d, %v", process, status, err)
	}
}

// awaitCaptured returns once the file has all that has passed, as shown by a last packet to the discard port.
func awaitCaptured(t *testing.T, host *lab.Host, path string) {
	t.Helper()
	marker := []byte("the end of the capture")
	must(t, host.Do(func() error {
		conn, err := net.DialUDP("udp4", &net.UDPAddr{Port: 9}, &net.UDPAddr{IP: wire.DefaultGroup.AsSlice(), Port: 9})
		if err != nil {
			return err
		}
		defer conn.Close()
		_, err = conn.Write(marker)
		return err
	}))
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		capture, err := os.ReadFile(path)
		must(t, err)
		if bytes.Contains(capture, marker) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal("dumpcap did not write the last packet")
		}
	}
}

// record returns what passed the host's interface during work.
func record(t *testing.T, host *lab.Host, work func()) []byte {
	t.Helper()
	if _, err := exec.LookPath("dumpcap"); err != nil {
		skip(t, err.Error())
	}
	dumpcap := start(t, host, "File:", "dumpcap", "-q", "-i", host.Interface, "-f", "udp or tcp", "-w", "capture")
	path := filepath.Join(host.Home, "capture")
	work()
	awaitCaptured(t, host, path)
	must(t, dumpcap.Signal(os.Interrupt))
	_, err := dumpcap.Wait(patience)
	must(t, err)
	capture, err := os.ReadFile(path)
	must(t, err)
	return capture
}

func TestRealTransfers(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		wire     string
		offload  bool
		listen   []string // nil for a pull
		messages []string
	}{
		"native push": {"native", false, []string{},
			[]string{"Ticket", "Block", "Poll", "Report", "Receipt", "Ack"}},
		"native offload": {"native", true, nil, []string{"Request", "Ticket", "Block", "Poll", "Report"}},
		"rfc1235":        {"rfc1235", false, nil, []string{"RQTK", "TIYT", "FULREQ", "Data", "PARREQ"}},
		"cftp":           {"cftp", false, []string{}, []string{"Ticket", "Block", "Request", "Ack"}},
		"cftp over TCP":  {"cftp", false, []string{"--tcp"}, []string{"Ticket", "Block", "Request", "Ack"}},
	} {
		t.Run(name, func(t *testing.T) {
			if name != "native push" {
				testbed.OnlyLong(t)
			}
			t.Parallel()
			requireLua(t)
			lan := lab.ForTest(t, lab.Options{Receivers: 1, Offload: c.offload})
			cfdpsrv, cfdpcln, host := lab.Program(t, "cfdpsrv"), lab.Program(t, "cfdpcln"), lan.Receivers[0]
			content := make([]byte, 300_000)
			rand.Read(content)
			must(t, os.Mkdir(filepath.Join(lan.Server.Home, "served"), 0o755))
			must(t, os.WriteFile(filepath.Join(lan.Server.Home, "served/f"), content, 0o644))
			must(t, host.Lose(10, "udp dport 6121 udp length > 400"))
			capture := record(t, host, func() {
				if c.listen == nil {
					start(t, lan.Server, "serving", cfdpsrv, "serve", "served", "--wire", c.wire)
					finish(t, host, cfdpcln, "get", "f", "--wire", c.wire, "--timeout", patience.String())
				} else {
					start(t, host, "listening", cfdpcln,
						append([]string{"listen", "--dir", "in", "--wire", c.wire}, c.listen...)...)
					finish(t, lan.Server, cfdpsrv, "send", "served/f", "--wire", c.wire, "--expect", "1")
				}
			})
			// A port that the kernel picks may be one that Wireshark gives to another protocol.
			const pickedPorts = "-dudp.port==32768-60999,cfdpmc"
			unread := "(udp.dstport != 9 || tcp.len > 0 && !tcp.analysis.retransmission) && " +
				`!(cfdpmc.wire == "` + c.wire + `") || ` + strings.Join(faults, " || ")
			if wrong := column(t, capture, unread, info, pickedPorts); len(wrong) > 0 {
				t.Errorf("%d packets are misread, such as %s", len(wrong), wrong[0])
			}
			seen := strings.Split(strings.Join(column(t, capture, "cfdpmc", "cfdpmc.message", pickedPorts), ","), ",")
			for _, message := range c.messages {
				if !slices.Contains(seen, message) {
					t.Errorf("there is no %s among %d messages", message, len(seen))
				}
			}
			if overTCP := len(column(t, capture, "cfdpmc && tcp", info)) > 0; overTCP != slices.Contains(c.listen,
				"--tcp") {
				t.Errorf("requests over TCP: %v", overTCP)
			}
		})
	}
}
