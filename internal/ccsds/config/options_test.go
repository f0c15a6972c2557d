package config

import (
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
)

type (
	config     = ccsds.Config
	handlerMap = map[ccsds.Condition]ccsds.Handler
)

var settingCases = map[string]func(*settings){
	"class: 1":                func(s *settings) { s.Class = 1 },
	"closureRequested: true":  func(s *settings) { s.Closure = true },
	"ackClosure: yes":         func(s *settings) { s.AckClosure = true },
	"crc: True":               func(s *settings) { s.CRC = true },
	"checksumType: null":      func(s *settings) { s.Checksum = ccsds.Null },
	"checksumType: NULL":      func(s *settings) { s.Checksum = ccsds.Null },
	"checksumType: CRC-32C":   func(s *settings) { s.Checksum = ccsds.CRC32C },
	"entityIdLength: 8":       func(s *settings) { s.IDOctets = 8 },
	"sequenceNrLength: 1":     func(s *settings) { s.SequenceOctets = 1 },
	"maxPduSize: 0x400":       func(s *settings) { s.MaxPDU = 1024 },
	"rate: 1.5M":              func(s *settings) { s.Rate = 1_500_000 },
	"rate: unlimited":         func(s *settings) { s.Rate = ccsds.Unlimited },
	"sleepBetweenPdus: 0":     func(s *settings) { s.Rate = ccsds.Unlimited },
	"sleepBetweenPdus: 20":    func(s *settings) { s.Delay = 20 * time.Millisecond },
	"sleepBetweenPdus: 50us":  func(s *settings) { s.Delay = 50 * time.Microsecond },
	"eofAckTimeout: 40m":      func(s *settings) { s.EOFTimeout = 40 * time.Minute },
	"eofAckLimit: 0":          func(s *settings) { s.EOFLimit = 0 },
	"eofAckLimit: -7":         func(s *settings) { s.EOFLimit = -1 },
	"finAckTimeout: 2d":       func(s *settings) { s.FinishedTimeout = 48 * time.Hour },
	"finAckLimit: -1":         func(s *settings) { s.FinishedLimit = -1 },
	"immediateNak: off":       func(s *settings) { s.ImmediateNAK = false },
	"nakTimeout: '7'":         func(s *settings) { s.NAKTimeout = 7 * time.Millisecond },
	"nakLimit: -1":            func(s *settings) { s.NAKLimit = 0 },
	"nakLimit: 3":             func(s *settings) { s.NAKLimit = 3 },
	"inactivityTimeout: 1_00": func(s *settings) { s.Inactivity = 100 * time.Millisecond },
	"checkAckTimeout: 1000":   func(s *settings) { s.CheckTimeout = time.Second },
	"checkAckLimit: 2":        func(s *settings) { s.CheckLimit = 2 },
	"keepAliveInterval: 1s":   func(s *settings) { s.KeepAliveInterval = time.Second },
	"keepAliveLimit: 64K":     func(s *settings) { s.KeepAliveLimit = 65536 },
	"keepIncomplete: true":    func(s *settings) { s.KeepIncomplete = true },

	"senderFaultHandlers: {ACK_LIMIT_REACHED: SUSPEND}": func(s *settings) {
		s.SenderHandlers = handlerMap{ccsds.AckLimitReached: ccsds.Suspend}
	},
	"receiverFaultHandlers: {FileSizeError: ignore}": func(s *settings) {
		s.ReceiverHandlers = handlerMap{ccsds.FileSizeError: ccsds.Ignore}
	},
}

func TestEachSettingAtBothLevels(t *testing.T) {
	for text, change := range settingCases {
		t.Run(text, func(t *testing.T) {
			want := ccsds.DefaultSettings()
			change(&want)
			equal(t, *mustParse(t, text, "").Config.Settings, want)
			inPeer := mustParse(t, "remoteEntities:\n- id: 5\n  "+text, "").Config
			equal(t, *inPeer.Peers[0].Settings, want)
			equal(t, *inPeer.Settings, ccsds.DefaultSettings())
		})
	}
}

func allowing(network string) func(*config) {
	return func(c *config) { c.Allow = []netip.Prefix{netip.MustParsePrefix(network)} }
}

var entityWideCases = map[string]func(*config){
	"":                                      func(*config) {},
	"---\n# nothing\n\t# at all\n---\n":     func(*config) {},
	"version: 1":                            func(*config) {},
	"listen: station.example:9":             func(c *config) { c.Listen = netip.MustParseAddrPort("192.0.2.7:9") },
	"listen: 5111":                          func(c *config) { c.Listen = netip.AddrPortFrom(netip.Addr{}, 5111) },
	"allow: 192.0.2.0/24":                   allowing("192.0.2.0/24"),
	"allow: ['::1']":                        allowing("::1/128"),
	"dscp: 46":                              func(c *config) { c.DSCP = 46 },
	"offload: false":                        func(c *config) { c.NoOffload = true },
	"stateFile: s.db":                       func(c *config) { c.State = "/etc/s.db" },
	"sourceId: 0xffffffffffffffff":          func(c *config) { c.Locals = []ccsds.Local{{ID: math.MaxUint64}} },
	"destinationId: 18446744073709551615":   func(c *config) { c.Peers = []ccsds.Peer{{ID: math.MaxUint64}} },
	"allowRemoteProvidedSubdirectory: true": func(c *config) { c.Subdirectories = true },
	"allowDownloadOverwrites: true":         func(c *config) { c.Overwrite = true },
	"maxExistingFileRenames: 0":             func(c *config) { c.MaxRenames = -1 },
	"maxExistingFileRenames: 4":             func(c *config) { c.MaxRenames = 4 },
	"maxFileSize: 5000000000":               func(c *config) { c.MaxFileSize = 5e9 },
	"allowFilestoreRequests: true":          func(c *config) { c.FilestoreRequests = true },
	"answerRequests: false":                 func(c *config) { c.RefuseRequests = true },
	"hasDownloadCapability: false":          func(c *config) { c.NoGet = true },
	"hasFileListingCapability: false":       func(c *config) { c.NoList = true },
	"allowConcurrentFileOverwrites: true":   func(*config) {},
	"allowConcurrentFileOverwrites: false":  func(c *config) { c.SameDestination = true },
	`directoryTerminators: [":", "\\"]`:     func(c *config) { c.Terminators = []string{":", `\`} },
	"directoryTerminators: []":              func(c *config) { c.Terminators = []string{} },
	"maxNumPendingDownloads: 3":             func(c *config) { c.MaxIncoming = 3 },
	"maxNumPendingUploads: 3":               func(c *config) { c.MaxOutgoing = 3 },
	"pendingAfterCompletion: 0":             func(c *config) { c.Remember = -1 },
	"pendingAfterCompletion: 60000":         func(c *config) { c.Remember = time.Minute },
}

func TestEachEntityWideOption(t *testing.T) {
	for text, change := range entityWideCases {
		t.Run(text, func(t *testing.T) {
			want := config{Dir: "/srv", Settings: new(ccsds.DefaultSettings())}
			change(&want)
			equal(t, mustParse(t, text, "/srv").Config, want)
		})
	}
	equal(t, mustParse(t, "gateway: true", "").Gateway, true)
}

var pastes = []string{
	"      class: 1\n      crc: true\n",
	"\u00a0\u00a0class:\u00a01\n\u00a0\u00a0crc: true\n",
	"  args:\n     class: 1\n     crc: true\n",
	"class: org.yamcs.cfdp.CfdpService\nname: a\nargs: {class: 1, crc: true}\n",
	"  - args: {class: 1, crc: true}\n    class: org.yamcs.cfdp.CfdpService\n",
	"- args: {class: 1, crc: true}\n",
	"crc: true\nservices:\n- class: Other\n  args: {a: 1, a: 2}\n" +
		"- class: org.yamcs.cfdp.CfdpService\n  args: {class: 1}\n",
	"<<: [{class: 2, crc: true}, {crc: false}]\nclass: 1\n",
	`{"class": 1, "crc": true}`,
}

func TestEachFormOfPaste(t *testing.T) {
	want := ccsds.DefaultSettings()
	want.Class, want.CRC = 1, true
	for _, text := range pastes {
		equal(t, *mustParse(t, text, "").Config.Settings, want)
	}
}

func TestPeersStartFromOptionsThatFollowThem(t *testing.T) {
	c := mustParse(t, `
remoteEntities:
  - {id: 1, address: "station.example:1"}
  - &far {id: 2, rate: 1M, senderFaultHandlers: {AckLimitReached: abandon, FileSizeError: ignore}}
  - {<<: *far, id: 3}
sleepBetweenPdus: 100
senderFaultHandlers: {AckLimitReached: suspend, NakLimitReached: suspend}
maxPduSize: 1000
listen: "[::]:5111"
`, "").Config
	want := ccsds.DefaultSettings()
	want.MaxPDU, want.Delay = 1000, 100*time.Millisecond
	want.SenderHandlers = handlerMap{ccsds.AckLimitReached: ccsds.Suspend, ccsds.NakLimitReached: ccsds.Suspend}
	equal(t, *c.Settings, want)
	equal(t, c.Peers[0], ccsds.Peer{ID: 1, Address: netip.MustParseAddrPort("[2001:db8::7]:1")})
	want.Rate, want.Delay = 1e6, 0
	want.SenderHandlers[ccsds.AckLimitReached], want.SenderHandlers[ccsds.FileSizeError] = ccsds.Abandon, ccsds.Ignore
	equal(t, *c.Peers[1].Settings, want)
	equal(t, *c.Peers[2].Settings, want)

	slow := mustParse(t, "rate: 1M\nremoteEntities: [{id: 1, sleepBetweenPdus: 1s}]", "").Config.Peers[0].Settings
	equal(t, []int64{slow.Rate, int64(slow.Delay)}, []int64{0, 1e9})
}

func TestWhereBucketsLie(t *testing.T) {
	for _, c := range []struct{ text, dir, want string }{
		{"", "", "/etc/cfdpDown"},
		{"", "in", "in"},
		{"incomingBucket: b", "", "/etc/b"},
		{"incomingBucket: b", "/srv", "/srv/b"},
		{"incomingBucket: /var/b", "/srv", "/var/b"},
		{"incomingBucket: b\nbuckets: {b: /var/x}", "/srv", "/var/x"},
		{"buckets: {cfdpDown: x}", "", "/etc/x"},
	} {
		got := mustParse(t, c.text, c.dir).Config
		equal(t, got.Dir, c.want)
		equal(t, got.Buckets, nil)
	}
	c := mustParse(t, `
localEntities: [{id: 1, bucket: a}]
remoteEntities: [{id: 2, bucket: b}]
incomingBucket: c
buckets: {b: /var/b, d: deep/d}
allowRemoteProvidedBucket: true
`, "/srv").Config
	equal(t, c.Buckets, map[string]string{"a": "/srv/a", "b": "/var/b", "c": "/srv/c", "d": "/srv/deep/d"})
	equal(t, []string{c.Locals[0].Dir, c.Peers[0].Dir}, []string{"/srv/a", "/var/b"})
}

func TestWarnings(t *testing.T) {
	cases := map[string]string{
		"allowConcurrentFileOverwrites: true":                   "true refuses a second upload",
		"allowConcurrentFileOverwrites: false":                  "the other way round",
		"localEntities: [{id: 1, global: false}]":               "global is ignored",
		"senderFaultHandlers: {CancelRequestReceived: abandon}": "is not a fault",
	}
	for name := range yamcsOptions {
		cases[name+": {any: [thing]}"] = name + " is ignored"
	}
	for text, want := range cases {
		got := mustParse(t, "\n"+text, "").Warnings
		if len(got) != 1 || !strings.HasPrefix(got[0], "/etc/c.yaml: line 2: ") || !strings.Contains(got[0], want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestALocalAndARemoteEntityMayShareAName(t *testing.T) {
	file := mustParse(t, "localEntities: [{id: 1, name: default}]\nremoteEntities: [{id: 2, name: default}]", "")
	if c := file.Config; c.Locals[0].Name != "default" || c.Peers[0].Name != "default" || len(file.Warnings) > 0 {
		t.Errorf("got %+v", file)
	}
}
