package cli

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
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
		if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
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
	if a.Addr = address.Unmap(); err != nil || a.IsMulticast() || a.IsUnspecified() {
		return errors.New("want one machine's address, such as 192.0.2.1")
	}
	return nil
}
