package lab

import (
	"testing"
	"time"
)

func TestAFadeTakesEveryPacketAfterItsStartAndIsCounted(t *testing.T) {
	t.Parallel()
	lan := ForTest(t, Options{Receivers: 1})
	host := lan.Receivers[0]
	server, receiver := open(t, lan.Server), open(t, host)
	if _, err := host.Faded(); err == nil || host.Fade(100, time.Second, 1) == nil {
		t.Error("a link without fades was counted, or a bad fade was accepted")
	}
	// At that rate, the first packet is sure to begin an outage.
	must(t, host.Fade(50, time.Hour, 1/time.Hour.Seconds()))
	send(t, server, group, "first")
	expect(t, receiver, "first")
	for range 3 {
		send(t, server, group, "lost")
	}
	eventually(t, "three of four are lost", func() bool {
		percent, err := host.Faded()
		must(t, err)
		return percent == 75
	})
}
