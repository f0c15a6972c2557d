package udp

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the tests that need it skip
	os.Exit(m.Run())
}

func TestLinkLocalAddressesKeepTheirZoneAndAllocateNothing(t *testing.T) {
	host := lab.ForTest(t, lab.Options{IPv6: true}).Server
	if err := host.IPCommand("address", "add", "fe80::1/64", "dev", "eth0", "nodad"); err != nil {
		t.Fatal(err)
	}
	err := host.Do(func() error {
		c, err := Open(Options{Address: Any(DefaultGroup6, 0), Offload: true})
		if err != nil {
			return err
		}
		defer c.Close()
		defer time.AfterFunc(patience, func() { c.Close() }).Stop()
		self := netip.AddrPortFrom(netip.MustParseAddr("fe80::1%eth0"), c.Port())
		batch := batchOf([]int{1424})
		allocations := testing.AllocsPerRun(50, func() {
			var packets []Packet
			if err == nil {
				err = c.Write(batch, Destination{Address: self})
			}
			if err == nil {
				packets, _, err = c.Read()
			}
			if len(packets) != 1 || packets[0].From != self {
				t.Errorf("read %d packets, want one from %v", len(packets), self)
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations a packet", allocations)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
