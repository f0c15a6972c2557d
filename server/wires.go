package server

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/cftp"
	"github.com/coherentcast/cfdp/internal/wire/classic"
	"github.com/coherentcast/cfdp/internal/wire/keys"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/internal/wire/rfc1235"
	"github.com/coherentcast/cfdp/ticket"
)

const maxDSCP = 63

// chooseWires checks the configured wires and sets them up. The one that pushes comes first.
func chooseWires(c *Config, network udp.Network) (wires []sender.Wire, err error) {
	if c.DSCP < 0 || c.DSCP > maxDSCP {
		return nil, fmt.Errorf("a DSCP of %d is outside 0 to %d", c.DSCP, maxDSCP)
	}
	if c.BlockSize != 0 && (c.BlockSize < wire.MinBlockSize || c.BlockSize > wire.MaxBlockSize) {
		return nil, fmt.Errorf("a block size of %d is outside %d to %d", c.BlockSize, wire.MinBlockSize,
			wire.MaxBlockSize)
	}
	var formats []wire.Traits
	for _, name := range c.Wires {
		traits, err := wire.Named(name)
		if err != nil {
			return nil, err
		}
		formats = append(formats, traits)
	}
	formats = slices.Compact(formats)
	if len(formats) == 0 {
		formats = []wire.Traits{wire.Native}
	}
	if len(formats) > 2 || len(formats) > 1 && slices.ContainsFunc(formats, wire.Traits.InRounds) {
		return nil, fmt.Errorf("the wires %s cannot be spoken together; only native and rfc1235 can",
			strings.Join(c.Wires, ", "))
	}
	if !formats[0].CanPush() {
		slices.Reverse(formats)
	}
	for _, traits := range formats {
		if !traits.HasKeys() && (c.Key != "" || c.Sign != "") {
			return nil, fmt.Errorf("the %s wire has no protection, so it takes no keys; use the native wire alone",
				traits.Name)
		}
		w, err := wireMakers[traits](c, network)
		if err != nil {
			return nil, err
		}
		w.Cut.Wire = w.Codec.Traits()
		wires = append(wires, w)
	}
	return wires, nil
}

var wireMakers = map[wire.Traits]func(*Config, udp.Network) (sender.Wire, error){
	wire.Native: nativeWire, wire.RFC1235: rfc1235Wire, wire.CFTP: cftpWire,
}

func nativeWire(c *Config, network udp.Network) (w sender.Wire, err error) {
	w.Port, w.Cut.StripeBlocks = network.Control.Port(), broadcast.StripeBlocks(false, 0)
	w.Codec, err = nativeCodec(c.Key, c.Sign)
	if err != nil {
		return w, err
	}
	headers := blockHeaders(network)
	if c.Key != "" {
		headers += native.SealOverhead
	}
	w.Cut.BlockSize, err = fitBlockSize(c.BlockSize, headers, network.Interfaces)
	return w, err
}

func rfc1235Wire(c *Config, network udp.Network) (w sender.Wire, err error) {
	size := cmp.Or(c.BlockSize, rfc1235.BlockSize)
	if network.Data.Addr().Is6() {
		return w, errors.New("RFC 1235 tickets hold only IPv4 addresses; use the native wire on IPv6")
	}
	if bits.OnesCount(uint(size)) != 1 {
		return w, fmt.Errorf("RFC 1235 wants a block size that is a power of two, and %d is not; use 512 or 1024", size)
	}
	return sender.Wire{
		Codec: new(rfc1235.Server), Port: cmp.Or(c.Port, rfc1235.TicketPort),
		Cut: ticket.Cut{BlockSize: size, StripeBlocks: classic.StripeBlocks},
	}, nil
}

func cftpWire(c *Config, network udp.Network) (w sender.Wire, err error) {
	w = sender.Wire{
		Codec: new(cftp.Source), Port: network.Control.Port(), RoundWait: cmp.Or(c.RoundWait, sender.DefaultRoundWait),
		Cut: ticket.Cut{BlockSize: c.BlockSize, StripeBlocks: classic.StripeBlocks},
	}
	// The draft favours blocks of 2,000 bytes and more, so one that is chosen may be fragmented.
	if c.BlockSize == 0 {
		w.Cut.BlockSize, err = fitBlockSize(0, blockHeaders(network), network.Interfaces)
	}
	return w, err
}

// dataDestination is where a wire's blocks go on an interface.
func dataDestination(c *Config, network udp.Network, w sender.Wire, i *udp.Interface) udp.Destination {
	to := udp.Destination{Address: network.Data, Interface: i}
	if c.Broadcast || w.Cut.Wire.Broadcasts() && !c.Group.IsValid() {
		to.Address = netip.AddrPortFrom(i.Broadcast(), network.Data.Port())
	}
	return to
}

// blockHeaders is what the MTU must hold besides the block.
func blockHeaders(network udp.Network) int {
	return udp.Headers(network.Data.Addr()) + native.BlockOverhead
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
	size := cmp.Or(chosen, sender.DefaultBlockSize)
	for _, i := range interfaces {
		if most := i.MTU - headers; size > most && chosen != 0 {
			return 0, fmt.Errorf("blocks of %d do not fit the MTU of %s, which is %d; use --block-size %d or less",
				size, i.Name, i.MTU, most)
		} else if size > most {
			size = max(most&^63, wire.MinBlockSize)
		}
	}
	return size, nil
}
