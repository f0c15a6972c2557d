package sim

import (
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

// This file has set-ups that the tests of several packages share.

// NewOneWay has a file "f", a ceiling of 40 Mbit/s, and receivers that fail the test if they send anything.
func NewOneWay(t *testing.T, seed uint64, size, receivers int, in simnet.Link) *Sim {
	s := New(t, seed)
	s.Rate = 40 * Mbit
	s.AddFile("f", size)
	for _, h := range s.AddHosts(receivers, in) {
		h.Config.Silent = true
	}
	t.Cleanup(func() {
		if s.Back.Packets > 0 {
			t.Errorf("silent receivers sent %d packets", s.Back.Packets)
		}
	})
	return s
}

// EachWay runs a test for a pull and for a push, with both kinds of key, on 100 Mbit/s.
func EachWay(t *testing.T, test func(t *testing.T, s *Sim, pull bool)) {
	for _, way := range []string{"pull", "push"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			s := New(t, 1)
			s.Out.Rate = 100 * Mbit
			s.UseKeys(true, true)
			test(t, s, way == "pull")
		})
	}
}
