package sender

import (
	"net/netip"
	"strings"

	"github.com/coherentcast/cfdp/internal/wire"
)

// machineKey is the same for all destinations on a machine.
type machineKey struct {
	host    string
	address netip.Addr
}

// recipients is the machines that a push names, and which of them have confirmed. The zero value names none.
type recipients struct {
	names     []string
	places    map[wire.Addressee]int // in names
	confirmed map[int]bool           // by place
	machines  map[machineKey]bool    // that have confirmed, up to as many as are named
}

func newRecipients(names []string) recipients {
	r := recipients{names, map[wire.Addressee]int{}, map[int]bool{}, map[machineKey]bool{}}
	for place, name := range names {
		r.places[wire.AddresseeOf(name)] = place
	}
	return r
}

// count leaves out names that were given twice.
func (r *recipients) count() int {
	return len(r.places)
}

// placesOf returns where a machine is named, by its host name or its address.
func (r *recipients) placesOf(m machineKey) (places []int) {
	if r.count() == 0 {
		return nil
	}
	for _, addressee := range wire.Addressees(m.host, m.address.String()) {
		if place, ok := r.places[addressee]; ok {
			places = append(places, place)
		}
	}
	return places
}

// nameOf returns a name that a machine was given, or nothing.
func (r *recipients) nameOf(m machineKey) string {
	if places := r.placesOf(m); len(places) > 0 {
		return r.names[places[0]]
	}
	return ""
}

func (r *recipients) confirm(m machineKey) {
	if len(r.machines) < r.count() {
		r.machines[m] = true
	}
	for _, place := range r.placesOf(m) {
		r.confirmed[place] = true
	}
}

// unheard lists the names that none of the peers has. A machine may have been named otherwise than it answers:
// by another of its addresses or, on CFTP, by its name. So all count as heard if there are such machines enough.
func (r *recipients) unheard(peers map[wire.ReceiverID]*peer) (names []string) {
	heard := map[int]bool{}
	unmatched := map[machineKey]bool{}
	for _, p := range peers {
		places := r.placesOf(p.machine())
		for _, place := range places {
			heard[place] = true
		}
		if len(places) == 0 && p.outcome == Delivered {
			unmatched[p.machine()] = true
		}
	}
	if len(heard)+len(unmatched) >= r.count() {
		return nil
	}
	for place, name := range r.names {
		if !heard[place] && r.places[wire.AddresseeOf(name)] == place {
			names = append(names, name)
		}
	}
	return names
}

func absenceOf(name string) string {
	if _, notAnAddress := netip.ParseAddr(name); notAnAddress != nil && strings.Contains(name, ".") {
		return "never confirmed; if its host name has no domain, name it without one"
	}
	return "never confirmed"
}
