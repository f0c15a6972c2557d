package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
)

// IPCommand runs ip on the host, for what no other method does.
func (h *Host) IPCommand(args ...string) error {
	return h.namespace.run("", "ip", args...)
}

// SetMTU changes the MTU of the host's end alone. Larger frames are dropped silently on the way in.
func (l *Link) SetMTU(mtu int) error {
	return l.host.IPCommand("link", "set", l.Interface, "mtu", strconv.Itoa(mtu))
}

// MoveToSegment0 plugs the link into the first switch. It keeps its addresses.
func (l *Link) MoveToSegment0() error {
	return l.host.lan.switchNS.run("", "ip", "link", "set", l.port, "master", "br0")
}

// Replace takes the host's interface away, and gives it another of the same name and addresses, as when a USB
// adapter is pulled and put back. The new one has another index, no IPv6, and none of the old one's settings.
func (l *Link) Replace() error {
	var old *net.Interface
	if err := l.host.Do(func() (err error) { old, err = net.InterfaceByName(l.Interface); return err }); err != nil {
		return err
	}
	var commands batch
	commands.addf("link del %s", l.port)
	commands.addf("link add %s type veth peer name %s netns %s", l.port, l.Interface, l.host.namespace)
	commands.addf("link set %s master br%d up", l.port, l.segment)
	return errors.Join(
		l.host.lan.switchNS.do(commands.run),
		l.host.IPCommand("address", "add", l.IP.String()+"/16", "broadcast", "+", "dev", l.Interface),
		l.host.IPCommand("link", "set", l.Interface, "address", old.HardwareAddr.String(), "up"),
	)
}

// ForgetMember has a snooping switch forget that the host joined a group, as it does in time if nobody asks.
func (l *Link) ForgetMember(group netip.Addr) error {
	bridge := fmt.Sprint("br", l.segment)
	return l.host.lan.switchNS.run("", "bridge", "mdb", "del", "dev", bridge, "port", l.port, "grp", group.String())
}

// MakeRouter turns the server into an IPv4 router between segments 0 and 1, and takes the receivers of
// segment 1 off segment 0. Not every kernel routes multicast, so a rule copies to segment 1 what has a TTL above 1.
func (l *LAN) MakeRouter() error {
	if l.Server.Segment(1) == nil {
		return errors.New("a router needs a second segment")
	}
	const copyGroups = `add table netdev router
add chain netdev router groups { type filter hook ingress device eth0 priority 1; }
add rule netdev router groups ip daddr 224.0.0.0/4 ip ttl > 1 fwd to eth1
`
	failures := []error{
		l.Server.namespace.tune(map[string]string{"ipv4/ip_forward": "1"}),
		l.Server.namespace.run(copyGroups, "nft", "-f", "-"),
	}
	for _, host := range l.Receivers {
		gateway := l.Server.IP
		if host.Segment(1) != nil {
			gateway, failures = l.Server.Segment(1).IP, append(failures, host.Down())
		}
		failures = append(failures, host.IPCommand("route", "add", "default", "via", gateway.String()))
	}
	return errors.Join(failures...)
}
