package native_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

func TestEncryptionShowsNothingAndRepeatsNoNonce(t *testing.T) {
	s := sim.New(t, 1)
	s.UseKeys(true, true)
	s.AddFile("a-secret-name", sim.MiB)
	seen := map[string]bool{}
	s.Tap = func(packet []byte) {
		header := string(packet[:17])
		if seen[header] || bytes.Contains(packet, []byte("secret")) ||
			bytes.Contains(packet, s.Files["a-secret-name"].Data[:16]) {
			t.Fatalf("% x repeats or leaks", header)
		}
		seen[header] = true
	}
	for range 2 {
		s.Start()
		h := s.AddHosts(1, simnet.Link{Loss: 0.05})[0]
		h.Get("a-secret-name")
		s.Await([]*sim.Host{h}, 1, time.Minute)
	}
}
