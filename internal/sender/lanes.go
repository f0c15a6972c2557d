package sender

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// DefaultBlockSize is a multiple of 64, which the parity code is fastest at, and makes a stripe of 128 a whole
	// number of pages. It leaves a 1,500-byte MTU room for IPv6 and encryption, at a cost of 0.1%.
	DefaultBlockSize = 1408
	// DefaultRoundWait is how long a source waits for requests after each round, on a wire that has rounds.
	DefaultRoundWait = 750 * time.Millisecond
)

// Wire sets up one wire format.
type Wire struct {
	Codec     wire.Codec
	Cut       ticket.Cut
	Port      uint16 // that its packets leave from
	RoundWait time.Duration
}

// format is a wire format in use.
type format struct {
	Wire
	traits  wire.Traits
	group   []*lane // one for each interface
	unicast []*lane // each to one receiver
	retired []*lane // to groups on interfaces that are gone, until their transfers end
}

// lane is one destination on one interface, with its own rate.
type lane struct {
	format      *format
	to          udp.Destination
	broadcaster *broadcast.Broadcaster
	batch       wire.Batch
	slowRoom    slowRoom // of a lane to a group
	gone        bool     // its interface is, so its packets are lost as on a pulled cable

	standsBy     *lane     // the lane of a better card on the same LAN, if there is one
	sourceHeldAt time.Time // when a receiver last answered, or the source address last changed
}

// wireSet is the formats that the engine speaks, and their lanes.
type wireSet struct {
	formats   []*format
	relays    *format // the native wire, on which concentrators speak whatever their receivers do
	ceiling   float64
	noPacking bool
}

func newFormat(w Wire) *format {
	return &format{Wire: w, traits: w.Codec.Traits()}
}

func newWireSet(c Config) wireSet {
	s := wireSet{ceiling: c.Ceiling, noPacking: c.NoPacking}
	for _, w := range c.Wires {
		s.formats = append(s.formats, newFormat(w))
	}
	s.relays = s.formats[0]
	if !s.relays.traits.HasReplies() {
		s.relays = newFormat(Wire{Codec: new(native.Codec), Port: s.relays.Port})
	}
	return s
}

// AddLane has the wire at that place in Config.Wires send to a group on one more interface.
// Pushes that are under way are offered there too, and their receivers ask for what they lack.
func (e *Engine) AddLane(now time.Time, place int, to udp.Destination) {
	f := e.wires.formats[place]
	f.group = append(f.group, e.wires.newGroupLane(f, to, &e.config))
	e.shareLANs(now, f)
}

func (s *wireSet) newGroupLane(f *format, to udp.Destination, c *Config) *lane {
	return s.newLane(f, to, broadcast.Config{Ceiling: c.Ceiling, PacketGap: c.PacketGap})
}

func (s *wireSet) newLane(f *format, to udp.Destination, config broadcast.Config) *lane {
	config.Lane, config.Codec = to.Interface.Name+"/"+to.Address.String(), f.Codec
	config.Overhead, config.RoundWait, config.NoPacking = udp.Overhead(to.Address.Addr()), f.RoundWait, s.noPacking
	return &lane{format: f, to: to, broadcaster: broadcast.New(config)}
}

// laneFor returns the lane that serves an address, heard on an interface. A return path may be another link
// altogether, so an address on none of them is served by the first.
func (f *format) laneFor(address netip.Addr, heardOn int) *lane {
	at := slices.IndexFunc(f.group, func(l *lane) bool { return l.to.Interface.Index == heardOn })
	if at < 0 {
		at = slices.IndexFunc(f.group, func(l *lane) bool { return l.to.Interface.Reaches(address) })
	}
	return f.group[max(at, 0)]
}

func (s *wireSet) lanes() iter.Seq[*lane] {
	return func(yield func(*lane) bool) {
		for _, f := range s.formats {
			for _, lanes := range [...][]*lane{f.group, f.unicast, f.retired} {
				for _, l := range lanes {
					if !yield(l) {
						return
					}
				}
			}
		}
	}
}

func (s *wireSet) dropIdleLanes() {
	for _, f := range s.formats {
		f.unicast = slices.DeleteFunc(f.unicast, func(l *lane) bool { return l.broadcaster.Empty() })
		f.retired = slices.DeleteFunc(f.retired, func(l *lane) bool { return l.broadcaster.Empty() })
	}
}

// shareCeiling splits each interface's ceiling evenly among the lanes on it that have data to send.
func (s *wireSet) shareCeiling() {
	if s.ceiling == 0 {
		return
	}
	for l := range s.lanes() {
		busy := 1
		for other := range s.lanes() {
			if other != l && other.to.Interface == l.to.Interface && other.broadcaster.Busy() {
				busy++
			}
		}
		l.broadcaster.SetCeiling(s.ceiling / float64(busy))
	}
}
