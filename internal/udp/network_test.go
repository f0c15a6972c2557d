package udp

import (
	"net"
	"net/netip"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
)

func card(index int, name string, prefixes ...string) Interface {
	i := Interface{Interface: net.Interface{
		Index: index, Name: name, Flags: net.FlagUp | net.FlagRunning | net.FlagMulticast,
	}}
	for _, prefix := range prefixes {
		i.Prefixes = append(i.Prefixes, netip.MustParsePrefix(prefix))
	}
	return i
}

func TestANetworkFollowsTheMachine(t *testing.T) {
	eth0, dish, port := card(2, "eth0", "10.0.0.1/24", "fe80::1/64"), card(3, "dvb0"), card(4, "veth0")
	port.port = true
	unplugged, down := eth0, eth0
	unplugged.Flags &^= net.FlagRunning
	down.Flags &^= net.FlagUp
	for name, c := range map[string]struct {
		choice Choice
		next   []Interface
		want   string
	}{
		"a sender needs an address": {Choice{}, []Interface{eth0, dish}, "eth0 (10.0.0.1)"},
		"a receiver does not": {
			Choice{Receives: true}, []Interface{eth0, dish, port}, "eth0 (10.0.0.1), dvb0 (no address)",
		},
		"no link":          {Choice{}, []Interface{unplugged}, "eth0 (10.0.0.1)"},
		"down":             {Choice{}, []Interface{down}, ""},
		"named, put back":  {Choice{Interfaces: "eth0"}, []Interface{card(9, "eth0", "10.0.0.2/24")}, "eth0 (10.0.0.2)"},
		"named, not other": {Choice{Interfaces: "eth0"}, []Interface{card(9, "eth1", "10.0.0.2/24")}, ""},
		"put back with another lease": {
			Choice{Interfaces: "10.0.0.1"}, []Interface{card(9, "eth0", "10.0.0.7/24")}, "eth0 (10.0.0.7)",
		},
		"named by an old lease": {
			Choice{Interfaces: "10.0.0.1"}, []Interface{card(2, "eth0", "10.0.0.7/24")}, "eth0 (10.0.0.7)",
		},
	} {
		n := Network{Data: netip.AddrPortFrom(wire.DefaultGroup, 1), choice: c.choice, first: []string{"eth0"}}
		n = n.Follow(Inventory{[]Interface{eth0}})
		if n.Follow(Inventory{[]Interface{eth0}}).Interfaces[0] != n.Interfaces[0] {
			t.Errorf("%s: an interface that has not changed was replaced", name)
		}
		if got := Describe(n.Follow(Inventory{c.next}).Interfaces); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func FuzzCounterIn(f *testing.F) {
	const table = "TcpExt: A B\nTcpExt: 1 22\nIpExt: C\nIpExt: 3\n"
	if b, d := counterIn(table, "B"), counterIn(table, "D"); b != 22 || d != 0 {
		f.Errorf("got %d and %d", b, d)
	}
	f.Add(table)
	f.Fuzz(func(_ *testing.T, table string) { counterIn(table, "B") })
}
