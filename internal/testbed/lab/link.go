package lab

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
)

// Mbit is a megabit a second, for [Link.Cap] and [Link.CapPort].
const Mbit = 1_000_000

// Link is one interface of a host, with its cable and switch port.
type Link struct {
	Interface string     // eth0 on segment 0, eth1 on segment 1, ...
	IP        netip.Addr // in 10.77.0.0/16 on segment 0, 10.78.0.0/16 on segment 1, ...
	IPv6      netip.Addr // in fd77:SEGMENT::/64; only with [Options.IPv6]

	host    *Host
	segment int
	port    string
}

// Cap limits what the host sends, in bits a second. Like a slow NIC, it queues 2 s, which blocks
// a sender whose socket buffer is smaller than that.
func (l *Link) Cap(bitsPerSecond int64) error {
	return shape(l.host.namespace, l.Interface, bitsPerSecond, "2s")
}

// CapPort limits what the host receives. Like a slow switch port, it queues 20 ms and drops the rest.
func (l *Link) CapPort(bitsPerSecond int64) error {
	return shape(l.host.lan.switchNS, l.port, bitsPerSecond, "20ms")
}

func shape(where namespace, device string, bitsPerSecond int64, queue string) error {
	if bitsPerSecond <= 0 {
		return fmt.Errorf("a cap of %d bit/s: want a positive rate", bitsPerSecond)
	}
	// Two milliseconds of traffic keep the link full between late timers.
	burst := max(32_000, bitsPerSecond/8/500)
	return where.run("", "tc", "qdisc", "replace", "dev", device, "root", "tbf",
		"rate", fmt.Sprintf("%dbit", bitsPerSecond), "burst", strconv.FormatInt(burst, 10), "latency", queue)
}

// Lose drops that share of the arriving packets that fit match, independently of other hosts.
// The match is as for [Link.Drop].
func (l *Link) Lose(percent float64, match string) error {
	if math.IsNaN(percent) || percent < 0 || percent > 100 {
		return fmt.Errorf("a loss of %v%%: want 0 to 100", percent)
	}
	const scale = 1_000_000
	switch share := int(math.Round(percent / 100 * scale)); share {
	case 0:
		return nil
	case scale: // nft refuses a bound outside the generator's range
		return l.Drop(match)
	default:
		return l.Drop(fmt.Sprintf("%s numgen random mod %d < %d", orAllUDP(match), scale, share))
	}
}

// Drop drops the arriving packets that fit an nftables match, such as "udp dport 6121".
// An empty match means all UDP. Rules add up until [Link.Heal].
func (l *Link) Drop(match string) error {
	return l.host.namespace.run(fmt.Sprintf(`add table netdev %[1]s
add chain netdev %[1]s arriving { type filter hook ingress device %[1]s priority 0; }
add rule netdev %[1]s arriving %[2]s drop
`, l.Interface, orAllUDP(match)), "nft", "-f", "-")
}

func orAllUDP(match string) string {
	if match == "" {
		return "meta l4proto udp"
	}
	return match
}

// Heal undoes every Lose and Drop. Caps stay.
func (l *Link) Heal() error {
	return l.host.namespace.run(removeTable(l.Interface), "nft", "-f", "-")
}

// CutAfter has the switch pass so many more bytes of the host's UDP, and drop all after them until [Link.Reconnect].
// It stops a transfer at a known point, however late the caller is to look. A second call replaces the first.
func (l *Link) CutAfter(bytes int64) error {
	return l.host.lan.switchNS.run(removeTable(l.port)+fmt.Sprintf(`add table netdev %[1]s
add chain netdev %[1]s cut { type filter hook ingress device %[1]s priority 0; }
add rule netdev %[1]s cut meta l4proto udp quota over %[2]d bytes drop
`, l.port, bytes), "nft", "-f", "-")
}

// Reconnect undoes CutAfter.
func (l *Link) Reconnect() error {
	return l.host.lan.switchNS.run(removeTable(l.port), "nft", "-f", "-")
}

// removeTable adds the table first, since deleting a missing one is an error.
func removeTable(name string) string {
	return fmt.Sprintf("add table netdev %[1]s\ndelete table netdev %[1]s\n", name)
}

// Unplug pulls the cable: nothing passes, but the host keeps its addresses and routes.
func (l *Link) Unplug() error {
	return l.host.lan.switchNS.run("", "ip", "link", "set", l.port, "down")
}

// Down shuts the host's interface, so that its sends fail.
func (l *Link) Down() error {
	return l.host.namespace.run("", "ip", "link", "set", l.Interface, "down")
}

// Up undoes Down and Unplug, and returns once the link passes packets.
func (l *Link) Up() error {
	lan := l.host.lan
	if err := lan.switchNS.run("", "ip", "link", "set", l.port, "up"); err != nil {
		return err
	}
	var commands batch
	commands.addf("link set %s up", l.Interface)
	// The kernel forgets these when an interface goes down.
	if l.IPv6.IsValid() {
		commands.addf("address replace %s/64 dev %s nodad", l.IPv6, l.Interface)
	}
	if l.segment == 0 && !lan.options.NoMulticastRoute {
		commands.addf("route replace 224.0.0.0/4 dev %s", l.Interface)
	}
	if err := l.host.namespace.do(commands.run); err != nil {
		return err
	}
	if err := l.host.namespace.awaitCarrier(l.Interface); err != nil {
		return err
	}
	return lan.switchNS.awaitCarrier(l.port)
}
