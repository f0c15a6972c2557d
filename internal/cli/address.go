package cli

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/coherentcast/cfdp/internal/udp"
)

// Networks is the value of a flag that may be repeated, and takes prefixes or bare addresses with commas between.
type Networks []netip.Prefix

// Set adds to the list.
func (n *Networks) Set(text string) error {
	malformed := errors.New("want an address or a network, such as 192.0.2.7 or 192.0.2.0/24")
	words := splitList(text)
	if len(words) == 0 {
		return malformed
	}
	for _, word := range words {
		prefix, err := netip.ParsePrefix(word)
		if address, bare := netip.ParseAddr(word); bare == nil {
			prefix = netip.PrefixFrom(address, address.BitLen())
		} else if err != nil {
			return malformed
		}
		// Packets' addresses are never in the mapped form.
		prefix = prefix.Masked()
		if prefix.Addr().Is4In6() {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
		}
		*n = append(*n, prefix)
	}
	return nil
}

func (n Networks) String() string { return strings.Trim(fmt.Sprint([]netip.Prefix(n)), "[]") }

// Address is a flag value that holds one machine's address.
type Address struct{ netip.Addr }

// Set parses text.
func (a *Address) Set(text string) error {
	address, err := netip.ParseAddr(text)
	a.Addr = address.Unmap()
	if err != nil || a.IsMulticast() || a.IsUnspecified() {
		return errors.New("want one machine's address, such as 192.0.2.1")
	}
	return nil
}

// port is a flag value from 1 to 65535. Zero stands for the default.
type port uint16

func (p *port) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil || n == 0 {
		return errors.New("want a port from 1 to 65535")
	}
	*p = port(n)
	return nil
}

func (p port) String() string { return strconv.Itoa(int(p)) }

// group is a flag value that holds a multicast address, or one machine's.
type group struct{ netip.Addr }

func (g *group) Set(text string) (err error) {
	g.Addr, err = netip.ParseAddr(text)
	if err != nil || !g.IsMulticast() && !udp.IsOneMachine(g.Addr) {
		return errors.New("want a multicast address, such as 239.255.12.35, or one machine's; a port goes in --data-port")
	}
	return nil
}
