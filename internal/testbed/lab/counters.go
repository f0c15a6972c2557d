package lab

import (
	"fmt"
	"os"
	"strings"
)

// Traffic counts whole Ethernet frames. With [Options.Offload], a batch counts as one.
type Traffic struct {
	Bytes   int64
	Packets int64
}

// Counters is what an interface has carried, with what Lose, Drop and CutAfter then discarded.
type Counters struct {
	Sent     Traffic
	Received Traffic
}

// Counters reads the interface's counters. It starts no program, so it is cheap to poll.
func (l *Link) Counters() (c Counters, err error) {
	var other int64
	err = l.host.scanStatistics("dev", l.Interface+":", &c.Received.Bytes, &c.Received.Packets,
		&other, &other, &other, &other, &other, &other, &c.Sent.Bytes, &c.Sent.Packets)
	return c, err
}

// Datagrams counts the host's UDP over IPv4. Those received include the ones that found no socket, or a full one.
func (h *Host) Datagrams() (sent, received int64, err error) {
	var noSocket, dropped int64
	err = h.scanStatistics("snmp", "Udp:", &received, &noSocket, &dropped, &sent)
	return sent, received + noSocket + dropped, err
}

// scanStatistics reads the first numbers of the last row with that label, in a file of the host's /proc/net.
func (h *Host) scanStatistics(file, label string, numbers ...*int64) error {
	var text []byte
	err := h.Do(func() (err error) {
		text, err = os.ReadFile("/proc/thread-self/net/" + file)
		return err
	})
	if err != nil {
		return err
	}
	var row strings.Reader
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(strings.TrimSpace(line), label); found {
			row.Reset(rest)
		}
	}
	for _, number := range numbers {
		if _, err := fmt.Fscan(&row, number); err != nil {
			return fmt.Errorf("read %s in /proc/net/%s of %s: %w", label, file, h.Name, err)
		}
	}
	return nil
}
