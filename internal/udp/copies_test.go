package udp

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestCopyFilterKeepsToTheBestCardThatWorks(t *testing.T) {
	const radio, wired = 1, 2
	f := CopyFilter{Rank: func(index int) int { return index }}
	now := time.Unix(1, 0)
	for i, step := range []struct {
		after           time.Duration
		card            int
		broadcast, copy bool
	}{
		{card: radio},
		{card: wired},
		{card: radio, copy: true},
		{card: wired},
		{after: cardSilence, card: radio},
		{card: wired, broadcast: true},
		{card: radio},
	} {
		now = now.Add(step.after)
		p := Packet{
			From: netip.MustParseAddrPort("10.0.0.1:6120"), Interface: step.card, Multicast: !step.broadcast, Arrival: now,
		}
		if got := f.IsCopy(&p); got != step.copy {
			t.Errorf("packet %d is taken for a copy: %v", i, got)
		}
	}
}

func TestWiresRankBySpeedAndAboveRadios(t *testing.T) {
	folder := t.TempDir()
	for path, text := range map[string]string{
		"fast/speed": "1000\n", "slow/speed": "100\n", "virtual/speed": "-1\n", "air/phy80211": "", "air/speed": "2400\n",
	} {
		path = filepath.Join(folder, path)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	order := []string{"fast", "slow", "virtual", "air"}
	for i, name := range order[1:] {
		if rankIn(folder, name) >= rankIn(folder, order[i]) {
			t.Errorf("%s is not below %s", name, order[i])
		}
	}
}
