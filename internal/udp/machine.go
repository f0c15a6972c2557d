package udp

import (
	"cmp"
	"fmt"
	"net"
	"slices"
)

// MachineKey follows from a machine's name and its first network card. One whose address a maker gave comes first,
// since bridges and tunnels come and go, and theirs may be made from the image. Without any, IP addresses must do.
func MachineKey(name string) string {
	cards, _ := net.Interfaces() // a failure leaves the addresses
	cards = slices.DeleteFunc(cards, func(i net.Interface) bool { return len(i.HardwareAddr) < 6 })
	if len(cards) == 0 {
		addresses, _ := net.InterfaceAddrs()
		return fmt.Sprintf("%q %v", name, addresses)
	}
	const madeUp = 0x02
	first := slices.MinFunc(cards, func(a, b net.Interface) int {
		return cmp.Or(cmp.Compare(a.HardwareAddr[0]&madeUp, b.HardwareAddr[0]&madeUp), cmp.Compare(a.Index, b.Index))
	})
	return fmt.Sprintf("%q %v", name, first.HardwareAddr)
}
