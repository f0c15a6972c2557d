package wireshark

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
)

const (
	ticket   = " ticket=0x01020304 "
	nonce    = " nonce=0x0a0b0c0d "
	receiver = " receiver=0x1122334455667788 "
	identity = " identity=0xa1a2a3a4a5a6a7a8 uptime=60000 "
	serial   = " serial=0102030405060708090a0b0c0d0e0f10 "
	layout   = " k=2 size=40 block_size=16 "
)

// meanings gives a fixture's Info column and its fields. A field that is left out must be absent or zero.
// TIME is 22:13:20 UTC on 14 November 2023, which each version of tshark spells in its own way.
var meanings = map[string][2]string{
	"plain/block": {"Block ticket=01020304 stripe=1 block=0 k=1 len=8", "type=1 k=1 stripe=1 data=3637383941424344" + ticket},
	"plain/parity": {"Block ticket=01020304 stripe=0 parity=2 k=2 len=16",
		"type=1 k=2 symbol=2 parity=1 data=911f651e64ea901c66e8abd25d265e2b" + ticket},
	"plain/ticket": {`Ticket ticket=01020304 name="a.txt" size=40 push sealed`, "type=2 flags=0x05 push=1 sealed=1 modified=TIME name=a.txt " +
		"root=3734d3359a0224f40232ded3341ae7b579a1be9cadde71c01df2e986e5e7f37f" + ticket + nonce + serial + layout},
	"plain/ticket-addressed": {`Ticket ticket=01020304 name="a.txt" size=40 push carousel`,
		"type=2 flags=0x11 push=1 carousel=1 name=a.txt extension=1,128 meta=os=bsd addressee=0x3a4acb76858ff689" + ticket + serial + layout},
	"plain/ticket-folder": {`Ticket ticket=01020304 name="d" size=40 push folder`,
		"type=2 flags=0x01,0x00 push=1 name=d extension=3,4,5,129 group=239.1.2.3 issued=TIME holes=16 kind=1 head=8" + ticket + serial + layout},
	"plain/ticket-stream": {`Ticket ticket=01020304 name="s" size=137438953376 push one_way executable open stream`,
		"type=2 flags=0x0b,0x01 push=1 one_way=1 executable=1 k=2 size=137438953376 block_size=16 name=s extension=3,129 group6=ff15::1 " +
			"kind=2 open=1" + ticket + serial},
	"plain/digests": {"Digests ticket=01020304 chunk=1 hashes=1",
		"type=3 count=1 chunk=1 hash=2855ccaba1ac6b05fce742e2394fc51338fad18dc0fd1f4637e8d2d0ce150183" + ticket},
	"plain/digests-serial": {"Digests ticket=01020304 chunk=1 hashes=0", "type=3 chunk=1 extension=3" + ticket + serial},
	"plain/poll": {"Poll ticket=01020304 poll=7 packets=3 rtt=1000µs planned=1 crowded",
		"type=4 flags=0x02 crowded=1 audience=3 poll=7 packets=3 round_trip=1000 interval=20000 invitation=0x20000000 current=4294967295 " +
			"loss_limit=50 count=1,1 pilot=0x11223344 planned.first=1 planned.count=1" + ticket},
	"plain/poll-spacing": {"Poll ticket=01020304 poll=7 packets=0 rtt=0µs planned=0 spacing=25000µs",
		"type=4 poll=7 current=4294967295 extension=4 spacing=25000" + ticket},
	"plain/poll-open": {"Poll ticket=01020304 poll=7 packets=0 rtt=0µs planned=0 open=32",
		"type=4 poll=7 current=4294967295 extension=8 count=0,0,1 open_stripes.first=16 open_stripes.count=32" +
			ticket},
	"plain/poll-extent": {"Poll ticket=01020304 poll=7 packets=0 rtt=0µs planned=0 direct extent=9",
		"type=4 flags=0x04 direct=1 poll=7 current=4294967295 extension=3 extent=9" + ticket},
	"plain/report": {"Report ticket=01020304 whole=6 wants=2 loss=5% polled prompt",
		"type=5 flags=0x03 polled=1 prompt=1 count=2,1 poll=7 delay=100 arrival=1000000 packets=300 room=1048576 chunks_held=2 host_drops=1 " +
			"loss=5 hashes.count=2 run.first=4 run.count=6 want.stripe=2,3 want.form=0x02,0x82 want.block=5,100,0,1,2,9 want.need=2,4" + ticket + receiver},
	"plain/report-called": {"Report ticket=01020304 whole=0 wants=0 loss=0% polled prompt called",
		"type=5 flags=0x07 polled=1 prompt=1 called=1 poll=7" + ticket + receiver},
	"plain/report-extended": {"Report ticket=01020304 whole=0 wants=1 loss=0% surveying floor=2 prints=1 direct",
		"type=5 flags=0x08 surveying=1 count=1,0,1 want.stripe=2 want.form=0x02 want.block=5 want.packed=1 want.need=1 extension=4,5,3 " +
			"floor=2 prints.first=3 prints.count=1 cookie=0x8877665544332211 max_piece=1100" + ticket + receiver},
	"plain/receipt":   {`Receipt ticket=01020304 failed host="pc1" full`, "type=6 outcome=1 host=pc1 detail=full" + ticket + receiver},
	"plain/ack":       {"Ack ticket=01020304 receivers=1", "type=7 count=1" + ticket + receiver},
	"plain/ack-alive": {"Ack sign of life", "type=7"},
	"plain/request":   {`Request name="a.txt" to_group`, "type=8 flags=0x01 to_group=1 name=a.txt" + nonce},
	"plain/refusal":   {"Refusal ticket=01020304 cancelled: bye", "type=9 cause=4 detail=bye" + ticket},

	"plain/refusal-outrun": {"Refusal ticket=01020304 outrun", "type=9 cause=6" + ticket},
	"plain/list-request":   {`ListRequest after="a"`, "type=10 after=a" + nonce},
	"plain/listing":        {"Listing entries=1 more", "type=11 flags=0x01 more=1 count=1 size=40 modified=TIME name=a.txt" + nonce},
	"plain/bundle": {"Bundle items=2", "type=12,5,6 count=2,1,0 ticket=0x00000000,0x01020304,0x01020304 flags=0x03 polled=1 prompt=1 poll=7 " +
		"receiver=0x0000000000000000,0x1122334455667788 want.stripe=2 want.form=0x42 want.need=1 want.block=5,100 origin=192.0.2.7 host=pc1"},
	"plain/cookie": {"Cookie ticket=01020304", "type=13 cookie=0x8877665544332211" + ticket},
	"plain/piece": {"Piece ticket=01020304 stripe=1 block=0 k=1 offset=4 len=4",
		"type=14 k=1 stripe=1 offset=4 length=8 data=41424344" + ticket},
	"plain/key-notice": {"KeyNotice the sender has a key", "type=15 flags=0x01 has_key=1"},
	"plain/packed-block": {"PackedBlock ticket=01020304 stripe=0 block=0 k=1 len=16",
		"type=16 k=1 data=0000000a28b52ffd2020030100610000" + ticket},
	"plain/packed-piece": {"PackedPiece ticket=01020304 stripe=0 block=0 k=1 offset=0 len=4", "type=17 k=1 length=16 data=0000000a" + ticket},
	"plain/zeros":        {"Zeros ticket=01020304 chunks=6", "type=18 count=1 zeros.first=4 zeros.count=6" + ticket},
	"plain/prints":       {"Prints ticket=01020304 stripe=1 k=1", "type=19 k=1 stripe=1 print=0xf52422b6" + ticket},
	"plain/probe":        {"Probe number=7 padding=2 to_group", "type=20 flags=0x02 to_group=1 probe=7 length=2" + nonce},
	"plain/probe-answer": {"Probe number=7 padding=2 answer to_group",
		"type=20 flags=0x03 answer=1 to_group=1 probe=7 block_size=1408 group6=::ffff:239.255.12.35 data_port=6121 length=2" + nonce},
	"plain/presence-refusing": {`Presence ticket=01020304 host="pc1" has=0% loss=0% listening refusing no`,
		"type=22 flags=0x21 listening=1 refusing=1 host=pc1 extension=3,4 detail=no" + identity + ticket + receiver},
	"plain/receipt-identity": {`Receipt ticket=01020304 delivered host="pc1"`, "type=6 host=pc1 extension=3" + identity + ticket + receiver},
	"plain/ticket-ordered": {`Ticket ticket=01020304 name="b" size=40 push check_in`,
		"type=2 flags=0x21 push=1 check_in=1 name=b extension=6,7 age=1000 follows=0x00000009" + ticket + serial + layout},
	"plain/report-steerable": {"Report ticket=01020304 whole=0 wants=0 loss=0% steerable",
		"type=5 flags=0x10 steerable=1" + ticket + receiver},
	"plain/steer": {"Steer ticket=01020304 order=0 train=7 left=3",
		"type=23 count=3 cookie=0x8877665544332211 train=7 length=2" + ticket},
	"plain/timing": {"Timing ticket=01020304 train=7 packets=8 span=1ms",
		"type=24 count=8 cookie=0x8877665544332211 train=7 span=1000 longest=200" + ticket},
	"plain/start": {"Start ticket=01020304", "type=26" + ticket},
	"plain/ticket-sending": {`Ticket ticket=01020304 name="b" size=40 push one_way place=7`,
		"type=2 flags=0x03 push=1 one_way=1 name=b extension=8 file_version=0xb1b2b3b4b5b6b7b8 list=0xc1c2c3c4c5c6c7c8 " +
			"place=7 packets=3 elapsed=1000 outage=2000000" + ticket + serial + layout},
	"plain/sent-list": {"SentList places=2-7 first=7 entries=1 last",
		"type=27 flags=0x01,0x01 last=1 open=1 count=1,1 list=0xc1c2c3c4c5c6c7c8 oldest=2 newest=7 place=7 " +
			"interval=1000000 ticket=0x00000000,0x01020304 size=40 name=b meta=os=bsd addressee=0x3a4acb76858ff689 " +
			"extension=3 group=239.1.2.3" + serial},
	"plain/poll-bands": {"Poll ticket=01020304 poll=7 packets=0 rtt=0µs planned=0 bands=2",
		"type=4 poll=7 current=4294967295 extension=9 layer_rows=5 count=0,0,2 flags=0x00,0x00,0x03 open=0,1 " +
			"has_packed=0,1 band=1,2 band.first=0,2 band.members=0x0000000000000003,0x0000000000000005 " +
			"band.packed=0x0000000000000004" + ticket},
	"plain/report-layered": {"Report ticket=01020304 whole=0 wants=1 loss=0% layered",
		"type=5 flags=0x20 layered=1 count=1,0 want.stripe=4261413120 want.form=0x81 want.need=2 want.block=0,1" +
			ticket + receiver},
	"plain/layer-row": {"LayerRow ticket=01020304 band=1 level=0 row=64 len=16",
		"type=25 symbol=64 band=1 data=a4e4ead70508f8e87f971950b7e06469" + ticket},
	"plain/roll-call": {"RollCall spread=1s", "type=21 spread=1000000"},
	"plain/presence": {`Presence ticket=01020304 host="pc1" has=50% loss=1% listening receiving`,
		"type=22 flags=0x03 listening=1 receiving=1 share=50 loss=1 host=pc1" + ticket + receiver},

	"rfc1235/RQTK": {`RQTK name="boot/a"`, "name=boot/a"},
	"rfc1235/TIYT": {"TIYT ticket=01020304 size=65537 block_size=512",
		"block_size=512 size=65537 server=10.0.0.1 data_port=6121 control_port=120" + ticket},
	"rfc1235/FULREQ": {"FULREQ ticket=01020304", "type=70" + ticket},
	"rfc1235/PARREQ": {"PARREQ ticket=01020304 missing=3 (1,2,65535)", "type=80 length=6 missing=1,2,65535" + ticket},
	"rfc1235/data":   {"Data ticket=01020304 block=258 len=5", "block=258 length=5 data=68656c6c6f" + ticket},

	"cftp/ticket": {`Ticket ticket=01020304 name="a.txt" blocks=3 block_size=512`,
		"type=84 length=4 block_count=3 block_size=512 name=a.txt user_data=6b3d760a meta=k=v" + ticket},
	"cftp/ticket-addressed": {`Ticket ticket=01020304 name="e" blocks=0 block_size=512`,
		"type=84 length=16 block_size=512 name=e user_data=636664702e746f3d7063312c7063320a meta=cfdp.to=pc1,pc2" + ticket},
	"cftp/block":           {"Block ticket=01020304 block=258 len=5", "type=66 block=258 data=68656c6c6f" + ticket},
	"cftp/EOT":             {"Block ticket=01020304 block=0 len=1 EOT", "type=66 eot=1 data=68" + ticket},
	"cftp/request":         {"Request ticket=01020304 missing=2 (1,65534)", "block_count=2 missing=1,65534" + ticket},
	"cftp/acknowledgement": {"Ack ticket=01020304", ticket},
}

// meaning also derives those of the signed and sealed fixtures.
func meaning(name string) (summary string, fields []string) {
	packet := fixtures[name].Data
	set, short, _ := strings.Cut(name, "/")
	stated := meanings[name]
	switch set {
	case "signed":
		stated = meanings["plain/"+short]
		if !strings.Contains(stated[1], "extension=") {
			stated[1] += " extension="
		}
		stated[1] = strings.Replace(regexp.MustCompile(`extension=\S*`).ReplaceAllString(stated[1], "$0,2"), "=,", "=", 1)
		stated = [2]string{stated[0] + " signed", fmt.Sprintf("%s signature=%x", stated[1], packet[len(packet)-68:len(packet)-4])}
	case "sealed":
		stated = [2]string{
			fmt.Sprintf("Encrypted session=a0a1a2a3… counter=%d", packet[16]),
			fmt.Sprintf("session=%x counter=%d ciphertext=%x gcm_tag=%x", packet[1:13], packet[16], packet[17:len(packet)-16], packet[len(packet)-16:]),
		}
	}
	if set != "cftp" && set != "rfc1235" {
		set = "native"
	}
	fields = append(strings.Fields(stated[1]), "wire="+set)
	if !strings.HasPrefix(name, "sealed") && short != "RQTK" && short != "TIYT" {
		fields = append(fields, "checksum.good=1")
	}
	slices.Sort(fields)
	return stated[0], fields
}

// statedFields are all that the dissector has, but for those that say the same in every packet or in the Info column.
func statedFields(t *testing.T) (fields []string) {
	requireLua(t)
	listed := run(t, nil, "tshark", "-G", "fields", loadScript)
	for _, match := range regexp.MustCompile(`(?m)^F\t[^\t]*\t(cfdpmc\.(\S+))`).FindAllStringSubmatch(string(listed), -1) {
		if !slices.Contains([]string{"version", "checksum", "message"}, match[2]) {
			fields = append(fields, match[1])
		}
	}
	return append(fields, "_ws.lua.error")
}

var (
	zeroField   = regexp.MustCompile(`^[^=]+=(0x|[0,:])*$`)
	exampleTime = regexp.MustCompile(`(Nov 14, 2023 |2023-11-14T)22:13:20\.0+( UTC|Z|\+0000)`)
	spellings   = strings.NewReplacer("cfdpmc.", "", "=True", "=1", "=False", "=0") // tshark 4.2 began to spell them out
)

func TestEveryFixtureIsShownWithItsValues(t *testing.T) {
	t.Parallel()
	fields := append(statedFields(t), info)
	for _, set := range []string{"plain|signed|sealed", "rfc1235", "cftp"} { // apart, since they share a ticket
		var names []string
		var datagrams []lab.Datagram
		for _, name := range slices.Sorted(maps.Keys(fixtures)) {
			if before, _, _ := strings.Cut(name, "/"); strings.Contains(set, before) {
				names, datagrams = append(names, name), append(datagrams, fixtures[name])
			}
		}
		for i, line := range dissect(t, datagrams, fields) {
			line, summary, _ := strings.Cut(line, " "+info+"=")
			got := slices.DeleteFunc(strings.Fields(spellings.Replace(exampleTime.ReplaceAllString(line, "TIME"))), zeroField.MatchString)
			slices.Sort(got)
			if wantSummary, want := meaning(names[i]); summary != wantSummary || !slices.Equal(got, want) {
				t.Errorf("%s is shown as\n%s\n%s, want\n%s\n%s", names[i], summary, got, wantSummary, want)
			}
		}
	}
}

// Every message has a native fixture. Whichever of them a classic codec writes must be dissected.
func TestAllThatTheClassicCodecsWriteIsDissected(t *testing.T) {
	t.Parallel()
	for _, end := range []struct {
		codec   wire.Codec
		address func([]byte) lab.Datagram
	}{{new(rfc1235.Server), toData}, {new(rfc1235.Client), toControl}, {new(cftp.Source), toData}, {new(cftp.Recipient), toControl}} {
		var datagrams []lab.Datagram
		for name, fixture := range fixtures {
			if !strings.HasPrefix(name, "plain/") {
				continue
			}
			m, err := new(native.Codec).Decode(fixture.Data)
			must(t, err)
			if ticket, ok := m.(*wire.Ticket); ok {
				ticket.Control, ticket.Layout.Size = netip.MustParseAddrPort("10.0.0.1:120"), 40
			}
			if packet := end.codec.Append(nil, m); len(packet) > 0 {
				datagrams = append(datagrams, end.address(packet))
			}
		}
		for i, line := range dissect(t, datagrams, append(faults, "cfdpmc.wire")) {
			if line != "cfdpmc.wire="+end.codec.Traits().Name {
				t.Errorf("%x from %T is shown as %s", datagrams[i].Data, end.codec, line)
			}
		}
	}
}

// These blocks have the bytes of another message, and only their ports and tickets tell.
func TestLookalikesAreToldApart(t *testing.T) {
	t.Parallel()
	block := func(codec wire.Codec, ticket uint32, number, length int) lab.Datagram {
		return toData(codec.Append(nil, &wire.Block{Ticket: ticket, Stripe: uint32(number / 128), Symbol: number % 128, Data: make([]byte, length)}))
	}
	server := new(rfc1235.Server)
	got := dissect(t, []lab.Datagram{
		block(server, 1, 257, 512), block(server, 1, 'P'<<8, 512), block(server, 0x5251544b, 1, 512), block(server, 0xc2000000, 1, 512),
		fixtures["cftp/ticket"], block(new(cftp.Source), 0x01020304, 512, 512),
	}, []string{"cfdpmc.message"})
	if text := strings.ReplaceAll(strings.Join(got, " "), "cfdpmc.message=", ""); text != "Data Data Data Data Ticket Block" {
		t.Errorf("they are shown as %s", text)
	}
}

func TestOtherPorts(t *testing.T) {
	t.Parallel()
	var datagrams []lab.Datagram
	for _, name := range []string{"cftp/request", "sealed/block", "plain/report"} {
		datagrams = append(datagrams, lab.Datagram{From: strayPort, To: 50001, Data: fixtures[name].Data})
	}
	for options, want := range map[string]string{
		"":                                   ",,Report", // its checksum is enough
		"-ocfdpmc.control_ports:50001-50002": "Request,Encrypted,Report",
		"-dudp.port==50001,cfdpmc":           "Request,Encrypted,Report",
		"-dudp.port==50001,cfdpmc -ocfdpmc.wire:native": ",Encrypted,Report",
	} {
		got := dissect(t, datagrams, []string{"cfdpmc.message"}, strings.Fields(options)...)
		if text := strings.ReplaceAll(strings.Join(got, ","), "cfdpmc.message=", ""); text != want {
			t.Errorf("with %q they are shown as %s, want %s", options, text, want)
		}
	}
	answer := lab.Datagram{From: 50001, To: strayPort, Data: fixtures["sealed/report"].Data}
	got := dissect(t, []lab.Datagram{toControl(fixtures["sealed/request"].Data), answer}, []string{"cfdpmc.message"})
	if got[1] != "cfdpmc.message=Encrypted" {
		t.Errorf("an answer from another port is shown as %q", got[1])
	}
}

func TestOffloadedBatchesAreTakenApart(t *testing.T) {
	t.Parallel()
	var datagrams []lab.Datagram
	for _, name := range []string{"plain/block", "sealed/block", "rfc1235/data", "cftp/block"} {
		datagrams = append(datagrams, toData(bytes.Repeat(fixtures[name].Data, 3)))
	}
	for _, line := range dissect(t, datagrams, append(faults, info)) {
		if !strings.HasPrefix(line, info) || !strings.HasSuffix(line, "[first of 3]") {
			t.Errorf("a batch is shown as %s", line)
		}
	}
}
