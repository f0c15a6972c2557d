package udp

import (
	"net/netip"
	"testing"
)

func TestAllowed(t *testing.T) {
	networks := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("fe80::/10")}
	for text, want := range map[string]bool{
		"10.1.2.3": true, "::ffff:10.1.2.3": true, "fe80::1%eth0": true, "10.2.0.1": false, "fd00::1": false,
	} {
		address := netip.MustParseAddr(text)
		if Allowed(networks, address) != want || !Allowed(nil, address) {
			t.Errorf("%s: want %v, and true with no networks", text, want)
		}
	}
}
