package e2e

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// It is not parallel, so that other tests add no loss of their own. A default run has examples/classroom for this.
func TestEightLossyClientsShareOneTransfer(t *testing.T) {
	testbed.OnlyLong(t)
	lan := lab.ForTest(t, lab.Options{Receivers: 8})
	content := writeFile(t, lan.Server, "served/image", 16*mebibyte)
	for _, host := range lan.Receivers {
		must(t, host.Lose(5, ""))
	}
	server := serve(t, lan.Server, "--rate", "50M")
	// What a latecomer missed is sent again, so the cost would depend on how fast this machine starts programs.
	must(t, server.Pause())
	gets := getEverywhere(t, lan, "image")
	for _, host := range lan.Receivers {
		eventually(t, host.Name+" has asked", func() bool { return datagramsSent(t, host) > 0 })
	}
	must(t, server.Resume())
	wantEverywhere(t, lan, gets, "image", content)
	cost := float64(sent(t, lan.Server).Bytes) / float64(len(content))
	t.Logf("the server sent %.3f times the file", cost)
	if cost > 1.25 {
		t.Error("want at most 1.25")
	}
}
