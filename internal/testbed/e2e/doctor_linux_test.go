package e2e

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func runDoctor(t *testing.T, host *lab.Host, flags string) (verdicts, output string, status int) {
	t.Helper()
	doctor := cfdpcln(t, host, strings.Fields("doctor --json "+flags)...)
	status, err := doctor.Wait(patience)
	must(t, err)
	for line := range strings.Lines(doctor.Stdout()) {
		var check struct{ Event, Check, Verdict string }
		must(t, json.Unmarshal([]byte(line), &check))
		if check.Event == "check" && check.Check != "buffers" {
			verdicts += " " + check.Verdict
		}
	}
	return strings.TrimSpace(verdicts), doctor.Stdout(), status
}

func TestDoctor(t *testing.T) {
	t.Parallel()
	dropping := func(atServer, atClient string) func(server, client *lab.Host) error {
		return func(server, client *lab.Host) error {
			const nothing = "udp dport 1"
			return errors.Join(server.Drop(cmp.Or(atServer, nothing)), client.Drop(cmp.Or(atClient, nothing)))
		}
	}
	withMTU := func(mtu int) func(_, client *lab.Host) error {
		return func(_, client *lab.Host) error { return client.SetMTU(mtu) }
	}
	for _, c := range []struct {
		name          string
		damage        func(server, client *lab.Host) error
		serve, doctor string
		verdicts      string // of every check but the buffers, which depend on the machine
		advice        string
	}{
		{name: "healthy", verdicts: "ok ok ok ok ok"},
		{name: "named", doctor: "--server 10.77.0.1", verdicts: "ok ok ok ok ok"},
		{name: "IPv6", serve: "--group " + group6, doctor: "--server fd77::1", verdicts: "ok ok ok ok ok"},
		{name: "broadcast", serve: "--broadcast", verdicts: "ok ok ok ok ok"},
		{name: "small blocks", serve: "--block-size 512", verdicts: "ok ok ok ok ok"},
		{name: "no multicast in", damage: dropping("", anyMulticast), verdicts: "ok ok warn ok ok", advice: "querier"},
		{name: "no multicast", damage: dropping(anyMulticast, anyMulticast), verdicts: "warn ok warn ok ok",
			advice: "--broadcast"},
		{name: "no search", damage: dropping("ip daddr != 10.77.0.1", ""), doctor: "--server 10.77.0.1",
			verdicts: "warn ok ok ok ok", advice: "--server"},
		{name: "other group", serve: "--group 239.1.1.1", verdicts: "warn ok warn ok ok", advice: "--group 239.1.1.1"},
		{name: "other port", serve: "--data-port 7000", verdicts: "ok ok warn ok ok", advice: "--data-port 7000"},
		{name: "no way back", damage: dropping("udp dport 6120", ""), verdicts: "fail skipped skipped skipped skipped",
			advice: "--one-way"},
		{name: "no unicast back", damage: dropping("ip daddr 10.77.0.1", ""),
			verdicts: "ok fail skipped skipped skipped", advice: "--one-way"},
		{name: "data port only", damage: dropping("", "udp dport != 6121"), verdicts: "ok warn ok ok ok",
			advice: "any port"},
		{name: "small MTU", damage: withMTU(1300), verdicts: "ok ok ok warn ok", advice: "--block-size 1216"},
		{name: "tiny MTU", damage: withMTU(576), verdicts: "ok ok ok fail skipped", advice: "1228"},
		{name: "loss", damage: func(_, client *lab.Host) error { return client.Lose(15, "") },
			verdicts: "ok ok ok ok warn", advice: "cables"},
		{name: "same key", serve: "--key-file keys/shared.key", doctor: "--key-file keys/shared.key",
			verdicts: "ok ok ok ok ok"},
		{name: "no key", serve: "--key-file keys/shared.key", verdicts: "fail skipped skipped skipped skipped",
			advice: "--key-file"},
	} {
		t.Run(c.name, func(t *testing.T) {
			longUnlessNamed(t, "IPv6", "no multicast", "other port", "no unicast back", "small MTU", "loss", "no key")
			lan := newLAN(t, lab.Options{Receivers: 1, IPv6: true})
			if c.damage != nil {
				must(t, c.damage(lan.Server, lan.Receivers[0]))
			}
			if strings.Contains(c.serve, "--key-file") {
				shareKeys(t, lan)
			}
			serve(t, lan.Server, strings.Fields(c.serve)...)
			status := 0
			if strings.Contains(c.verdicts, "fail") {
				status = exitFailure
			}
			// The doctor takes half a second of silence for a blocked path, and no flag lengthens that.
			// So a server that was kept from the processor can make a verdict worse, and the doctor is asked again.
			for range 3 {
				verdicts, output, got := runDoctor(t, lan.Receivers[0], c.doctor)
				if verdicts == c.verdicts && strings.Contains(output, c.advice) && got == status {
					return
				}
				t.Logf("verdicts %q and exit status %d", verdicts, got)
			}
			t.Errorf("want verdicts %q, exit status %d and advice about %q", c.verdicts, status, c.advice)
		})
	}
}

func TestDoctorPrintsALineForEachCheck(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 1})
	serve(t, lan.Server)
	doctor := cfdpcln(t, lan.Receivers[0], "doctor").succeeds().prints("discovery", "return-path", "multicast", "mtu",
		"loss", "buffers")
	t.Log("\n" + doctor.Stdout())
}
