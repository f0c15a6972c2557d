package sender

import (
	"slices"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

// SetLanes has the wire at that place in Config.Wires send to these groups from now on, one on each interface.
// A lane is known by its interface's name. So one that comes back, or changes its address, carries on with its
// transfers, and their receivers see only loss. Files that are fetched from now on get blocks of that size.
func (e *Engine) SetLanes(now time.Time, place int, destinations []udp.Destination, blockSize int) {
	f := e.wires.formats[place]
	f.Cut.BlockSize = blockSize
	unused := slices.Concat(f.group, f.retired)
	f.group = nil
	for _, to := range destinations {
		sameName := func(l *lane) bool { return l.to.Interface.Name == to.Interface.Name }
		for _, l := range f.unicast {
			if sameName(l) {
				l.to.Interface = to.Interface
			}
		}
		at := slices.IndexFunc(unused, sameName)
		if at < 0 {
			f.group = append(f.group, e.wires.newGroupLane(f, to, &e.config))
			continue
		}
		l := unused[at]
		unused = slices.Delete(unused, at, at+1)
		if to.Interface.Has(l.to.Source) {
			to.Source = l.to.Source
		}
		f.group, l.to, l.gone = append(f.group, l), to, false
	}
	for _, l := range unused {
		l.gone, l.standsBy = true, nil
	}
	if len(f.group) == 0 { // a transfer needs a route, even if it leads nowhere for now
		f.group, unused = []*lane{unused[0]}, unused[1:]
	}
	f.retired = unused
	e.shareLANs(now, f)
}
