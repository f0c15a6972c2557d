package wireshark

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
	"github.com/coherentcast/cfdp/internal/wire/wiretest"
)

func withCRC(body []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clone(body), crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)))
}

// damage returns a packet cut at each place and with each byte changed, but for the dull middle of a long one.
func damage(packet []byte) (all [][]byte) {
	for i := 1; i < len(packet); i++ {
		if i > 160 && i < len(packet)-20 {
			continue
		}
		all = append(all, packet[:i])
		for _, value := range []byte{0, 0xff, packet[i] ^ 1, packet[i] ^ 0x40} {
			all = append(all, slices.Concat(packet[:i], []byte{value}, packet[i+1:]))
		}
	}
	return all
}

// wantVerdicts checks that the dissector flags just the packets that the codec refuses, and never fails itself.
func wantVerdicts(t *testing.T, datagrams []lab.Datagram, refused func(lab.Datagram) bool, options ...string) {
	t.Helper()
	// The dissector learns from what it has seen, so the order must not be a map's.
	slices.SortFunc(datagrams, func(a, b lab.Datagram) int { return bytes.Compare(b.Data, a.Data) })
	wrong := 0
	for i, line := range dissect(t, datagrams, faults, options...) {
		if d := datagrams[i]; strings.Contains(line, "_ws.") || (line != "") != refused(d) {
			t.Errorf("%.200x is shown with %q; the codec refuses it: %v", d.Data, line, refused(d))
			wrong++
			if wrong == 10 {
				return
			}
		}
	}
}

// The dissector follows the specification, so a difference from the codec is a fault in one of the three.
func TestNativeDamageIsFlaggedWhereTheCodecRefusesIt(t *testing.T) {
	testbed.OnlyLong(t)
	t.Parallel()
	var datagrams []lab.Datagram
	for name, fixture := range fixtures {
		if strings.HasPrefix(name, "plain/") || name == "signed/refusal" {
			for _, body := range damage(fixture.Data[:len(fixture.Data)-4]) {
				datagrams = append(datagrams, toData(body), toData(withCRC(body)))
			}
		}
	}
	wantVerdicts(t, datagrams, func(d lab.Datagram) bool {
		_, err := new(native.Codec).Decode(d.Data)
		return err != nil
	}, "-ocfdpmc.wire:native")
}

func TestClassicDamageIsFlaggedWhereTheCodecRefusesIt(t *testing.T) {
	testbed.OnlyLong(t)
	t.Parallel()
	for name, ends := range map[string][2]wire.Codec{
		"rfc1235": {new(rfc1235.Server), new(rfc1235.Client)}, "cftp": {new(cftp.Source), new(cftp.Recipient)},
	} {
		var datagrams []lab.Datagram
		for fixtureName, fixture := range fixtures {
			if !strings.HasPrefix(fixtureName, name) {
				continue
			}
			for _, packet := range damage(fixture.Data) {
				datagrams = append(datagrams, lab.Datagram{From: fixture.From, To: fixture.To, Data: packet})
				if fixture.Data[0] == 1 { // RQTK and TIYT have no checksum
					datagrams = append(datagrams,
						lab.Datagram{From: fixture.From, To: fixture.To, Data: wiretest.Summed(packet)})
				}
			}
		}
		wantVerdicts(t, datagrams, func(d lab.Datagram) bool {
			_, err := ends[d.To-wire.DefaultControlPort].Decode(d.Data)
			return err != nil
		}, "-ocfdpmc.wire:"+name)
	}
}

// Here the dissector must guess the wire too. Without the key, a cut in an encrypted packet shows only below the least
// length.
func TestEveryCutIsFlagged(t *testing.T) {
	t.Parallel()
	var datagrams []lab.Datagram
	for _, fixture := range fixtures {
		for n := 1; n < min(len(fixture.Data), 300); n++ {
			datagrams = append(datagrams, lab.Datagram{From: fixture.From, To: fixture.To, Data: fixture.Data[:n]})
		}
	}
	wantVerdicts(t, datagrams, func(d lab.Datagram) bool { return d.Data[0] != 0xc2 || len(d.Data) < 40 })
}

func TestUnknownExtensionsAndOddTextAreShown(t *testing.T) {
	t.Parallel()
	body := new(native.Codec).Append(nil, &wire.Refusal{Detail: "é\x1b[2J"})
	got := dissect(t, []lab.Datagram{toData(withCRC(append(body[:len(body)-4], 0x7f, 0, 1, 0xab)))},
		append(faults, "cfdpmc.extension.value", info))
	if want := "cfdpmc.extension.value=ab " + info + "=Refusal unavailable: é?[2J"; got[0] != want {
		t.Errorf("got %q, want %q", got[0], want)
	}
}

// captureOf has text2pcap put each payload in a frame.
func captureOf(t *testing.T, transport string, payloads ...[]byte) []byte {
	requireLua(t)
	var dump string
	for _, payload := range payloads {
		dump += hex.Dump(payload)
	}
	return run(t, []byte(dump), "text2pcap", "-q", transport, "-", "-")
}

func TestAShortSnapshotIsNoFault(t *testing.T) {
	t.Parallel()
	whole := captureOf(t, "-u6120,6121", fixtures["plain/report"].Data, fixtures["sealed/ticket"].Data,
		fixtures["cftp/ticket"].Data)
	cut := run(t, whole, "editcap", "-s", "72", "-", "-")
	got := column(t, cut, "cfdpmc.cut && !("+strings.Join(faults, " || ")+")", "cfdpmc.message")
	if !slices.Equal(got, []string{"Report", "Encrypted", "Ticket"}) {
		t.Errorf("got %q", got)
	}
}

func TestRequestsAreFramedAcrossTCPSegments(t *testing.T) {
	t.Parallel()
	request, ack := fixtures["cftp/request"].Data, fixtures["cftp/acknowledgement"].Data
	capture := captureOf(t, "-T50000,6120", request[:3], request[3:11], slices.Concat(request[11:], request, ack[:9]),
		ack[9:])
	got := column(t, capture, "cfdpmc.checksum.good == 1 || _ws.lua.error", "cfdpmc.message")
	if !slices.Equal(got, []string{"Request,Request", "Ack"}) {
		t.Errorf("got %q", got)
	}
}
