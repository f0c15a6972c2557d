package server

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

// arpTime is more than an answer takes on any LAN.
const arpTime = 50 * time.Millisecond

// checkNeighbour is for a push that has gone to one machine. No answer to ARP can cross a diode.
func checkNeighbour(to netip.Addr) error {
	if !udp.IsOneMachine(to) || !udp.AwaitsARP(to) {
		return nil
	}
	time.Sleep(arpTime)
	if !udp.AwaitsARP(to) {
		return nil
	}
	return fmt.Errorf("nothing has left this machine, because %v does not answer ARP; "+
		"name its card with 'ip neighbour replace %[1]v lladdr MAC dev INTERFACE'", to)
}
