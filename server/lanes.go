package server

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/ticket"
)

// format is one wire format that the server speaks.
type format struct {
	codec     wire.Codec
	cut       ticket.Cut
	port      uint16  // that its packets leave from
	lanes     []*lane // one for each interface
	direct    []*lane // each to one receiver
	roundWait time.Duration
	noPacking bool
}

// lane is one destination on one interface.
type lane struct {
	format *format
	to     udp.Destination
	caster *broadcast.Broadcaster
	batch  wire.Batch
}

func (f *format) newLane(to udp.Destination, config broadcast.Config) *lane {
	config.Lane, config.Codec = to.Interface.Name+"/"+to.Address.String(), f.codec
	config.Overhead, config.RoundWait, config.NoPacking = udp.Overhead(to.Address.Addr()), f.roundWait, f.noPacking
	return &lane{format: f, to: to, caster: broadcast.New(config)}
}

// laneFor returns the lane that serves an address, heard on an interface. A return path may be another link
// altogether, so an address on none of them is served by the first.
func (f *format) laneFor(address netip.Addr, heardOn int) *lane {
	at := slices.IndexFunc(f.lanes, func(l *lane) bool { return l.to.Interface.Index == heardOn })
	if at < 0 {
		at = slices.IndexFunc(f.lanes, func(l *lane) bool { return l.to.Interface.Reaches(address) })
	}
	return f.lanes[max(at, 0)]
}

func (e *engine) lanes() iter.Seq[*lane] {
	return func(yield func(*lane) bool) {
		for _, f := range e.formats {
			for _, lanes := range [...][]*lane{f.lanes, f.direct} {
				for _, l := range lanes {
					if !yield(l) {
						return
					}
				}
			}
		}
	}
}

// shareCeiling splits each interface's ceiling evenly among the lanes on it that have data to send.
func (e *engine) shareCeiling() {
	if e.ceiling == 0 {
		return
	}
	for l := range e.lanes() {
		busy := 1
		for other := range e.lanes() {
			if other != l && other.to.Interface == l.to.Interface && other.caster.Busy() {
				busy++
			}
		}
		l.caster.SetCeiling(e.ceiling / float64(busy))
	}
}
