package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	cfdp       = "cfdp"
	udpcast    = "udpcast"
	udpcastFEC = "udpcast-fec"
	uftp       = "uftp"
	norm       = "norm"
)

var (
	toolNames    = []string{cfdp, udpcast, udpcastFEC, uftp, norm}
	peerPrograms = map[string]string{udpcast: "udp-sender", udpcastFEC: "udp-sender", uftp: "uftp", norm: "normCast"}
)

// commands says how to run one tool on one course.
type commands struct {
	name     string
	send     []string
	receive  func(index int, folder string) []string
	doneText string // in a receiver's output; if empty, a receiver exits when done
}

func installed(tools []string) []string {
	return slices.DeleteFunc(tools, func(tool string) bool {
		if tool == cfdp {
			return false
		}
		_, err := exec.LookPath(peerPrograms[tool])
		if err != nil {
			fmt.Fprintf(os.Stderr, "bench: leaving out %s, which is not installed\n", tool)
		}
		return err != nil
	})
}

func (b *bench) allCommands(c course, source string) []commands {
	all := []commands{b.cfdpCommands(c, source)}
	if !c.cfdpOnly {
		all = append(all, udpcastCommands(c, source), normCommands(c, source))
	}
	if !c.cfdpOnly && !c.oneWay {
		if c.loss > 0 {
			withParity := udpcastCommands(c, source)
			withParity.name = udpcastFEC
			withParity.send = append(withParity.send, "--fec", fmt.Sprintf("8x%d/128", int(2*c.loss)+4))
			all = append(all, withParity)
		}
		all = append(all, uftpCommands(c, source))
	}
	return slices.DeleteFunc(all, func(tool commands) bool { return !slices.Contains(b.tools, tool.name) })
}

func (b *bench) cfdpCommands(c course, source string) commands {
	send := []string{"send", source, "--expect", strconv.Itoa(c.receivers)}
	switch {
	case c.stagger > 0:
		send = []string{"serve", filepath.Dir(source)}
	case c.oneWay:
		send = []string{"send", source, "--one-way", "--fec", "19%"}
	}
	if c.told {
		send = append(send, "--rate", fmt.Sprintf("%dM", c.mbit))
	}
	return commands{
		name:     cfdp,
		send:     slices.Concat([]string{filepath.Join(b.bin, "cfdpsrv")}, send, b.serverFlags),
		doneText: `"event":"done"`,
		receive: func(_ int, folder string) []string {
			args := []string{"listen", "--dir", folder, "--count", "1"}
			switch {
			case c.stagger > 0:
				args = []string{"get", fileName, "-o", filepath.Join(folder, fileName)}
			case c.oneWay:
				args = append(args, "--silent")
			}
			return slices.Concat([]string{filepath.Join(b.bin, "cfdpcln")}, args, []string{"--json"}, b.clientFlags)
		},
	}
}

// peerKbit leaves room for the headers that the peers do not count.
func peerKbit(c course) int64 { return cmp.Or(c.multicastMbit, c.mbit) * 960 }

func udpcastCommands(c course, source string) commands {
	const common = " --interface eth0 --nokbd --no-progress"
	send := "udp-sender --nopointopoint" + common
	if c.oneWay {
		send += " --async --fec 8x24/128 --autostart 3 --rexmit-hello-interval 20"
	} else {
		send += fmt.Sprintf(" --full-duplex --min-receivers %d --rexmit-hello-interval 100", c.receivers)
	}
	if c.delay > 0 {
		send += " --slice-size 1024 --min-slice-size 1024"
	}
	if c.oneWay || c.capAtPorts || c.multicastMbit > 0 {
		send += fmt.Sprintf(" --max-bitrate %dk", peerKbit(c))
	}
	return commands{
		name: udpcast,
		send: append(strings.Fields(send), "--file", source),
		receive: func(_ int, folder string) []string {
			receive := strings.Fields("udp-receiver --nosync --exit-wait 0" + common)
			return append(receive, "--file", filepath.Join(folder, fileName))
		},
	}
}

func uftpCommands(c course, source string) commands {
	id := func(index int) string { return fmt.Sprintf("0x%08x", index+2) }
	var ids []string
	for index := range c.receivers {
		ids = append(ids, id(index))
	}
	kbit := int64(-1) // as fast as possible
	if c.mbit > 0 {
		kbit = peerKbit(c) * 985 / 1000
	}
	roundTrip := max(2*c.delay.Seconds(), 0.01)
	send := fmt.Sprintf("uftp -I eth0 -b 1420 -B 4194304 -s 50 -r %g:0.01:15 -R %d -H %s",
		roundTrip, kbit, strings.Join(ids, ","))
	return commands{
		name:     uftp,
		send:     append(strings.Fields(send), source),
		doneText: "RESULT;",
		receive: func(index int, folder string) []string {
			return append(strings.Fields("uftpd -d -q -I eth0 -B 4194304 -F @LOG"), "-U", id(index), "-D", folder)
		},
	}
}

func normCommands(c course, source string) commands {
	node := func(id int) []string {
		return []string{"id", strconv.Itoa(id), "interface", "eth0", "buffer", "33554432"}
	}
	const firstReceiver, uncappedKbit = 2, 4_000_000
	// "auto" is the parity that goes out unasked.
	block, parity, auto := 64, 0, int(c.loss)
	if c.loss > 0 {
		parity = int(2*c.loss) + 6
	}
	if c.oneWay {
		block, parity, auto = 128, 24, 24
	}
	send := strings.Fields(fmt.Sprintf("segment 1420 flush active rate %d block %d parity %d auto %d",
		1000*cmp.Or(peerKbit(c), uncappedKbit), block, parity, auto))
	receive := []string{"rxsockbuffer", "4194304"}
	if c.oneWay {
		receive = append(receive, "silent")
	} else {
		var ids []string
		for index := range c.receivers {
			ids = append(ids, strconv.Itoa(firstReceiver+index))
		}
		send = append(send, "ack", strings.Join(ids, ","))
	}
	return commands{
		name:     norm,
		send:     slices.Concat([]string{"normCast", "send", source}, node(1), send),
		doneText: "completed reception",
		receive: func(index int, folder string) []string {
			return slices.Concat([]string{"normCast", "recv", folder}, node(firstReceiver+index), receive)
		},
	}
}
