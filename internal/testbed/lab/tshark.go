package lab

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// Datagram is a UDP packet with its ports.
type Datagram struct {
	From, To uint16
	Data     []byte
}

// Dissect has tshark read a capture of the datagrams. For each it returns those of the fields that it has,
// as "field=value,value field=value". The test is skipped where there is no tshark.
func Dissect(t testing.TB, datagrams []Datagram, fields []string, options ...string) []string {
	t.Helper()
	_, err := exec.LookPath("tshark")
	skipOn(t, err)
	options = append(options, "-n", "-r", "-", "-T", "json")
	for _, field := range fields {
		options = append(options, "-e", field)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var complaints bytes.Buffer
	tshark := exec.CommandContext(ctx, "tshark", options...)
	tshark.Stdin, tshark.Stderr = bytes.NewReader(pcap(datagrams)), &complaints
	output, err := tshark.Output()
	var packets []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	if err != nil || json.Unmarshal(output, &packets) != nil || len(packets) != len(datagrams) {
		t.Fatalf("tshark read %d of %d packets: %v\n%s", len(packets), len(datagrams), err, &complaints)
	}
	var lines []string
	for _, packet := range packets {
		var found []string
		for _, field := range fields {
			if values, ok := packet.Source.Layers[field]; ok {
				found = append(found, field+"="+strings.Join(values, ","))
			}
		}
		lines = append(lines, strings.Join(found, " "))
	}
	return lines
}

// pcap wraps each datagram in IPv4 and UDP headers, with no checksums.
func pcap(datagrams []Datagram) []byte {
	const magic, version, rawIP, headers = 0xa1b2c3d4, 2<<16 | 4, 101, 28
	words := func(dst []byte, values ...uint32) []byte {
		for _, value := range values {
			dst = binary.BigEndian.AppendUint32(dst, value)
		}
		return dst
	}
	file := words(nil, magic, version, 0, 0, 1<<16, rawIP)
	for _, d := range datagrams {
		length := uint32(headers + len(d.Data))
		file = words(file, 0, 0, length, length)
		file = words(file, 0x45<<24|length, 0, 64<<24|17<<16, 0x7f000001, 0x7f000001)
		file = append(words(file, uint32(d.From)<<16|uint32(d.To), (length-20)<<16), d.Data...)
	}
	return file
}
