package server

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
)

const (
	// arpTime is more than an answer takes on any LAN.
	arpTime = 50 * time.Millisecond
	// maxBlockages is how many are remembered. Earlier ones are joined, which errs on the safe side.
	maxBlockages = 256
)

var errNoLink = errors.New("no interface has a link and an address; check the cable")

// blockages are the times in which this machine knew that no data left it. A one-way push hears of nothing else that
// went wrong. It is safe for concurrent use.
type blockages struct {
	to     netip.Addr // where data goes
	chosen bool       // the user named the interfaces, or an address on this machine

	mu              sync.Mutex
	noLink, refused error
	all             []blockage
	onLoopback      bool // only because the machine's cards are down
}

type blockage struct {
	from, till time.Time // till is zero while it lasts
	why        error
}

func (b *blockages) noteInterfaces(interfaces []*udp.Interface) {
	var why error
	if !slices.ContainsFunc(udp.Addressed(interfaces), (*udp.Interface).HasLink) {
		why = errNoLink
	}
	b.set(&b.noLink, why, time.Now())
	isOut := func(i *udp.Interface) bool { return i.Flags&net.FlagLoopback == 0 }
	onLoopback := !b.chosen && !slices.ContainsFunc(interfaces, isOut) && hasCard()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.onLoopback = onLoopback
}

func hasCard() bool {
	const ethernetAddress = 6
	all, _ := net.Interfaces() // then none is known
	return slices.ContainsFunc(all, func(i net.Interface) bool { return len(i.HardwareAddr) == ethernetAddress })
}

// noteRefusal takes why no interface's socket takes data, or nil, and when one last did.
func (b *blockages) noteRefusal(why error, since time.Time) {
	b.set(&b.refused, why, since)
}

func (b *blockages) set(cause *error, why error, since time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	was := cmp.Or(b.noLink, b.refused)
	*cause = why
	switch is := cmp.Or(b.noLink, b.refused); {
	case was == nil && is != nil:
		if len(b.all) == maxBlockages {
			b.all[1].from = b.all[0].from
			b.all = slices.Delete(b.all, 0, 1)
		}
		if len(b.all) > 0 {
			since = loop.Later(since, b.all[len(b.all)-1].till)
		}
		b.all = append(b.all, blockage{from: since, why: is})
	case was != nil && is == nil:
		b.all[len(b.all)-1].till = time.Now()
	}
}

// now returns why nothing can leave, or nil. A sender that is left alone must not take the loopback for a link.
func (b *blockages) now() error {
	b.mu.Lock()
	why := cmp.Or(b.noLink, b.refused)
	if b.onLoopback {
		why = errNoLink
	}
	b.mu.Unlock()
	if why != nil {
		return why
	}
	return b.checkNeighbour()
}

// check fails if nothing could leave for longer than is tolerated, between two times.
func (b *blockages) check(from, till time.Time, tolerated time.Duration) (why error) {
	b.mu.Lock()
	var blocked time.Duration
	for _, each := range b.all {
		if overlap := loop.Earlier(cmp.Or(each.till, till), till).Sub(loop.Later(each.from, from)); overlap > 0 {
			blocked, why = blocked+overlap, each.why
		}
	}
	b.mu.Unlock()
	if blocked <= tolerated {
		why = b.checkNeighbour()
	}
	if why != nil {
		return fmt.Errorf("it did not leave this machine: %w", why)
	}
	return nil
}

// checkNeighbour is for data that goes to one machine. No answer to ARP can cross a diode.
func (b *blockages) checkNeighbour() error {
	if !udp.IsOneMachine(b.to) || !udp.AwaitsARP(b.to) {
		return nil
	}
	time.Sleep(arpTime)
	if !udp.AwaitsARP(b.to) {
		return nil
	}
	return fmt.Errorf("%v does not answer ARP; name its card with 'ip neighbour replace %[1]v lladdr MAC dev INTERFACE'",
		b.to)
}
