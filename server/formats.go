package server

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/classic"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
	"github.com/coherentcast/cfdp/ticket"
)

const (
	// defaultBlockSize is a multiple of 64, which the parity code is fastest at, and makes a stripe of 128 a whole
	// number of pages. It leaves a 1,500-byte MTU room for IPv6 and encryption, at a cost of 0.1%.
	defaultBlockSize = 1408
	maxDSCP          = 63

	defaultRoundWait = 750 * time.Millisecond
)

// addFormats sets up the configured wires, each with a lane on every interface.
func (e *engine) addFormats(c *Config, network udp.Network) error {
	if c.DSCP < 0 || c.DSCP > maxDSCP {
		return fmt.Errorf("a DSCP of %d is outside 0 to %d", c.DSCP, maxDSCP)
	}
	e.ceiling, e.allow, e.group = float64(c.Rate)/8, c.Allow, network.OwnGroup()
	wires := slices.Compact(slices.Clone(c.Wires))
	if len(wires) == 0 {
		wires = []string{"native"}
	}
	if len(wires) > 2 || len(wires) > 1 && slices.Contains(wires, "cftp") {
		return fmt.Errorf("the wires %s cannot be spoken together; only native and rfc1235 can", strings.Join(wires, ", "))
	}
	// Pushes go on the first, and RFC 1235 has none.
	if wires[0] == "rfc1235" {
		slices.Reverse(wires)
	}
	for _, name := range wires {
		f, err := newFormat(name, c, network)
		if err != nil {
			return err
		}
		for _, i := range network.Interfaces {
			f.addLane(c, network, i)
		}
		e.formats = append(e.formats, f)
	}
	e.relays = e.formats[0]
	if e.relays.codec.Traits().Basic {
		e.relays = &format{codec: new(native.Codec), port: e.relays.port}
	}
	return nil
}

func (f *format) addLane(c *Config, network udp.Network, i *udp.Interface) {
	to := udp.Destination{Address: network.Data, Interface: i}
	if c.Broadcast || f.codec.Traits().Name == "rfc1235" && !c.Group.IsValid() {
		to.Address = netip.AddrPortFrom(i.Broadcast(), network.Data.Port())
	}
	f.lanes = append(f.lanes, f.newLane(to, broadcast.Config{Ceiling: float64(c.Rate) / 8, PacketGap: c.PacketDelay}))
}

func newFormat(name string, c *Config, network udp.Network) (f *format, err error) {
	if c.BlockSize != 0 && (c.BlockSize < wire.MinBlockSize || c.BlockSize > wire.MaxBlockSize) {
		return nil, fmt.Errorf("a block size of %d is outside %d to %d", c.BlockSize, wire.MinBlockSize, wire.MaxBlockSize)
	}
	if name != "native" && (c.Key != "" || c.Sign != "") {
		return nil, fmt.Errorf("the %s wire has no protection, so it takes no keys; use the native wire alone", name)
	}
	f = &format{noPacking: c.NoCompression, port: network.Control.Port(), cut: ticket.Cut{StripeBlocks: classic.StripeBlocks}}
	blockHeaders := udp.Headers(network.Data.Addr()) + native.BlockOverhead // what the MTU must hold besides the block
	switch name {
	case "native":
		f.codec, err = nativeCodec(c.Key, c.Sign)
		if err != nil {
			return nil, err
		}
		headers := blockHeaders
		if c.Key != "" {
			headers += native.SealOverhead
		}
		f.cut.StripeBlocks = broadcast.StripeBlocks(false, 0)
		f.cut.BlockSize, err = fitBlockSize(c.BlockSize, headers, network.Interfaces)
	case "rfc1235":
		if network.Data.Addr().Is6() {
			return nil, errors.New("RFC 1235 tickets hold only IPv4 addresses; use the native wire on IPv6")
		}
		f.codec, f.port, f.cut.BlockSize = new(rfc1235.Server), cmp.Or(c.Port, rfc1235.TicketPort), cmp.Or(c.BlockSize, rfc1235.BlockSize)
		if bits.OnesCount(uint(f.cut.BlockSize)) != 1 {
			err = fmt.Errorf("RFC 1235 wants a block size that is a power of two, and %d is not; use 512 or 1024", f.cut.BlockSize)
		}
	case "cftp":
		// The draft favours blocks of 2,000 bytes and more, so one that is chosen may be fragmented.
		f.codec, f.roundWait, f.cut.BlockSize = new(cftp.Source), cmp.Or(c.RoundWait, defaultRoundWait), c.BlockSize
		if c.BlockSize == 0 {
			f.cut.BlockSize, err = fitBlockSize(0, blockHeaders, network.Interfaces)
		}
	default:
		return nil, fmt.Errorf("there is no wire %q; choose native, rfc1235 or cftp", name)
	}
	f.cut.Wire = f.codec.Traits()
	return f, err
}

func nativeCodec(key, sign string) (codec wire.Codec, err error) {
	var k native.Keys
	k.Shared, err = keys.Parse(keys.Shared, key)
	if err != nil {
		return nil, fmt.Errorf("the shared key: %w", err)
	}
	k.Signing, err = keys.Parse(keys.Signing, sign)
	if err != nil {
		return nil, fmt.Errorf("the signing key: %w", err)
	}
	return native.New(k), nil
}

// fitBlockSize checks or chooses a block size, so that no packet is fragmented.
func fitBlockSize(chosen, headers int, interfaces []*udp.Interface) (int, error) {
	size := cmp.Or(chosen, defaultBlockSize)
	for _, i := range interfaces {
		if most := i.MTU - headers; size > most && chosen != 0 {
			return 0, fmt.Errorf("blocks of %d do not fit the MTU of %s, which is %d; use --block-size %d or less", size, i.Name, i.MTU, most)
		} else if size > most {
			size = max(most&^63, wire.MinBlockSize)
		}
	}
	return size, nil
}
