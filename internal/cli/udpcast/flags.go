package udpcast

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/udp"
)

const defaultPortBase = 9000

// AllHosts is where udpcast's ends meet, besides the broadcast address, unless they are told otherwise.
var AllHosts = netip.AddrFrom4([4]byte{224, 0, 0, 1})

// Common holds the flags that both ends have.
type Common struct {
	File, Pipe, Interface string
	TTL                   int
	Meeting               netip.Addr // invalid if none was given
	NoKeyboard            bool
	NoProgress            bool
	StartTimeout          time.Duration

	portBase int
	log      string
}

// ReceiverPort is where data goes.
func (c *Common) ReceiverPort() uint16 {
	if c.portBase == 0 {
		return defaultPortBase
	}
	return uint16(c.portBase)
}

// SenderPort is where answers go.
func (c *Common) SenderPort() uint16 {
	return c.ReceiverPort() + 1
}

// MeetingGroup is the group that an end joins to hear the other.
func (c *Common) MeetingGroup() netip.Addr {
	if c.Meeting.IsMulticast() {
		return c.Meeting
	}
	return AllHosts
}

// Flags returns the flags. The letter of --start-timeout differs by end.
func (c *Common) Flags(startTimeout byte) []Flag {
	return []Flag{
		{Names: "file", Letter: 'f', Value: "PATH", Help: "a file or a disk, in place of the standard stream",
			Set: Text(&c.File)},
		{Names: "pipe", Letter: 'p', Value: "COMMAND", Help: "pass the data through this; no shell reads it",
			Set: Text(&c.Pipe)},
		{Names: "portbase port", Letter: 'P', Value: "PORT", Help: "use this UDP port and the next; default 9000",
			Set: Number(&c.portBase, math.MaxUint16-1)},
		{Names: "interface", Letter: 'i', Value: "NAME", Help: "use only this one, given by name or address",
			Set: Text(&c.Interface)},
		{Names: "ttl", Letter: 't', Value: "HOPS", Help: "how far multicast goes; default 1",
			Set: Number(&c.TTL, math.MaxUint8)},
		{Names: "mcast-rdv-address mcast_rdv_address mcast-all-address mcast_all_address", Letter: 'M',
			Value: "HOST", Help: "where the ends meet, besides by broadcast", Set: Address(&c.Meeting)},
		{Names: "nokbd", Letter: 'k', Help: "no key starts the transfer", Set: Switch(&c.NoKeyboard)},
		{Names: "start-timeout", Letter: startTimeout, Value: "SECONDS", Help: "give up if nothing has begun by then",
			Set: Time(&c.StartTimeout, time.Second)},
		{Names: "log", Letter: 'l', Value: "PATH", Help: "add the messages to this file too", Set: Text(&c.log)},
		{Names: "no-progress", Help: "show none", Set: Switch(&c.NoProgress)},
		{Names: "stat-period statistics-period", Letter: 'z', Value: "MS"},
		{Names: "print-uncompressed-position", Letter: 'x', Value: "FLAG"},
	}
}

// Text sets a string.
func Text(to *string) func(string) error {
	return func(value string) error {
		*to = value
		return nil
	}
}

// Switch turns something on.
func Switch(to *bool) func(string) error {
	return func(string) error {
		*to = true
		return nil
	}
}

// Number reads digits as udpcast does: what follows them is ignored, and an empty value is 0.
func Number(to *int, most int) func(string) error {
	return func(value string) (err error) {
		value = strings.TrimSpace(value)
		digits := strings.TrimSuffix(value, strings.TrimLeft(value, "0123456789"))
		*to, err = strconv.Atoi(digits)
		if err != nil && value != "" || *to > most {
			return fmt.Errorf("give a whole number from 0 to %d", most)
		}
		return nil
	}
}

// Time reads a number of units.
func Time(to *time.Duration, unit time.Duration) func(string) error {
	return func(value string) error {
		var count int
		err := Number(&count, math.MaxInt32)(value)
		*to = time.Duration(count) * unit
		return err
	}
}

// Address reads an IPv4 address or a host's name. An empty value, or 0.0.0.0, is none.
func Address(to *netip.Addr) func(string) error {
	return func(value string) error {
		value, *to = strings.TrimSpace(value), netip.Addr{}
		if value == "" || value == "0.0.0.0" {
			return nil
		}
		found, err := udp.ResolveLike(value, 1, AllHosts)
		if err == nil && !found.Addr().Is4() {
			err = errors.New("udpcast has only IPv4")
		}
		*to = found.Addr()
		return err
	}
}
