package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/coherentcast/cfdp/ccsds"
)

// Each file has one mistake.
var mistakeCases = map[string]string{
	"\neofAckTimout: 1":                      `line 2: unknown option "eofAckTimout": did you mean eofAckTimeout?`,
	"max_pdu_size: 100":                      "did you mean maxPduSize?",
	"rtae: 1M":                               "did you mean rate?",
	"instream: a":                            "did you mean inStream?",
	"zebra: 1":                               "lists the options",
	`"\e[2J": 1`:                             `unknown option "\x1b[2J"`,
	"id: 5":                                  "id does not belong in the top level",
	"version: 2\nnovelty: 1":                 "line 1: the file is of version 2",
	"version: one":                           "version: want 1",
	"crc: true\n\ncrc: true":                 `line 3: "crc" is also given on line 1`,
	"crc: true\nargs: {crc: true}":           `line 2: "crc" is also given on line 1`,
	"crc: 1":                                 `want true or false, not "1"`,
	"crc:":                                   "the value is missing",
	"class: 3":                               "from 1 to 2",
	"maxPduSize: 63":                         "from 64 to 65507",
	"maxPduSize: [512]":                      "not a list",
	"maxPduSize: 0512":                       "octal",
	"eofAckLimit: 1.5":                       "whole number",
	"nakTimeout: 0":                          "above 0",
	"nakTimeout: 1.5":                        "whole milliseconds",
	"nakTimeout: -1":                         "whole milliseconds",
	"nakTimeout: 366d":                       "at most a year",
	"nakTimeout: 99999999999999":             "at most a year",
	"maxFileSize: 0":                         "1 or more bytes",
	"maxNumPendingUploads: 0":                "from 1 to",
	"checksumType:":                          "want one of modular",
	"checksumType: ~":                        "use one of modular",
	"checksumType: Reserved1":                "unknown checksum",
	"rate: 1MB":                              "could mean bytes",
	"rate: 1M\nsleepBetweenPdus: 1":          "line 1: rate and sleepBetweenPdus (line 2)",
	"incomingBucket: null":                   "want a bucket's name",
	"buckets: {'a:b': c}":                    "no colon",
	"directoryTerminators: ['']":             "the value is missing",
	"directoryTerminators: /":                "want a list",
	"allow: []":                              "the list is empty",
	"allow:":                                 "the value is missing",
	"allow: [here]":                          "want an address or a network",
	"listen: 127.0.0.1":                      "want a host and a port",
	"listen: nowhere.example:1":              "no such host",
	"sourceId: -1":                           "want an entity ID",
	"sourceId: 18446744073709551616":         "want an entity ID",
	"sourceId: 5\ndestinationId: 0x5":        `line 2: the entity on line 1 is also called "5"`,
	"localEntities: [5]":                     "want an entity",
	"localEntities:\n- name: a":              "line 2: this entity has no id",
	"localEntities: [{id: 1, crc: true}]":    "crc does not belong in a local entity",
	"remoteEntities: [{id: 1, addr: a}]":     "did you mean address?",
	"remoteEntities: [{id: 1, dscp: 1}]":     "does not belong in a remote entity",
	"senderFaultHandlers: suspend":           "name: value",
	"senderFaultHandlers: {NoError: cancel}": "unknown condition",
	"args:\n\tcrc: true":                     "line 2: it is indented with a tab",
	"crc: true\n  class: 1":                  "line 2: not valid YAML",
	"crc: true\n---\nclass: 1":               "a second YAML document",
	"crc: *missing":                          "not valid YAML",
	"args: &a {<<: *a}":                      "over the limit",
	"just words":                             "name: value",
	"[a]: 1":                                 "want a name before the colon",
	"services: [{class: Other}]":             "no service in the list",

	"remoteEntities: [{id: 1, address: '0.0.0.0:1'}]":                     "one machine's address",
	"remoteEntities: [{id: 1, rate: 1M, sleepBetweenPdus: 0}]":            "both set the pace",
	"senderFaultHandlers: {AckLimitReached: suspnd}":                      "did you mean suspend?",
	"senderFaultHandlers: {FileSizeError: cancel, filesizeerror: ignore}": "also given",

	"senderFaultHandlers:\n  AckLimitReachd: cancel": "line 2: senderFaultHandlers: " +
		"unknown condition \"AckLimitReachd\": did you mean AckLimitReached?",
	"- {class: a.CfdpService, name: x}\n- {class: a.CfdpService}": `2 CFDP services, ` +
		`"x" (line 1), "CfdpService" (line 2)`,
}

func refusal(t *testing.T, text string) string {
	t.Helper()
	_, err := parse(text, "c.yaml", "", resolveOffline)
	if err == nil {
		t.Errorf("accepted:\n%s", text)
		return ""
	}
	return err.Error()
}

func TestEachMistake(t *testing.T) {
	for text, want := range mistakeCases {
		got := refusal(t, text)
		if !strings.HasPrefix(got, "c.yaml: ") || !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%q: got %q, want one line with %q", text, got, want)
		}
	}
}

func TestAllMistakesComeAtOnceInOrder(t *testing.T) {
	equal(t, refusal(t, "remoteEntities:\n- id: x\ncrcc: true\ndscp: 64"), strings.Join([]string{
		`c.yaml: line 2: id: want an entity ID from 0 to 2^64-1, such as 11 or 0x0B, not "x"`,
		`c.yaml: line 3: unknown option "crcc": did you mean crc?`,
		`c.yaml: line 4: dscp: want a whole number from 0 to 63, not "64"`,
	}, "\n"))
}

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		bomb: "over the limit",
		"a: &a " + strings.Repeat("x", 100_000) + "\nb: [" + strings.Repeat("*a, ", 100) + "]": "over the limit",
		strings.Repeat("crc: true\n", maxShown+6):                                              "and 5 more mistakes",
	} {
		if got := refusal(t, text); !strings.Contains(got, want) {
			t.Errorf("got %.200q, want %q", got, want)
		}
	}
	path := filepath.Join(t.TempDir(), "big.yaml")
	if err := os.WriteFile(path, []byte(strings.Repeat("\n", maxFileBytes+1)), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path, ""); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Errorf("got %v for a file that is too large", err)
	}
}

func FuzzParse(f *testing.F) {
	for text := range mistakeCases {
		f.Add(text)
	}
	for text := range settingCases {
		f.Add("remoteEntities:\n- id: 5\n  " + text)
	}
	for text := range entityWideCases {
		f.Add(text)
	}
	for _, text := range pastes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file, err := parse(text, "c.yaml", "", resolveOffline)
		lines := file.Warnings
		if err != nil {
			lines = strings.Split(err.Error(), "\n")
		}
		for _, line := range lines {
			if !strings.HasPrefix(line, "c.yaml: ") || strings.ContainsFunc(line, unicode.IsControl) {
				t.Fatalf("bad message %q", line)
			}
		}
		if err != nil {
			return
		}
		for _, peer := range append(file.Config.Peers, ccsds.Peer{Settings: file.Config.Settings}) {
			s := peer.Settings
			if s != nil && (min(s.EOFTimeout, s.FinishedTimeout, s.NAKTimeout, s.Inactivity, s.CheckTimeout) <= 0 ||
				s.MaxPDU < 64 || s.Delay < 0 || s.Rate < ccsds.Unlimited || s.Rate != 0 && s.Delay != 0) {
				t.Fatalf("accepted %+v", s)
			}
		}
	})
}
