package udp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ipOptions is the socket options that both IP versions have, under IPv4's names.
type ipOptions interface {
	JoinGroup(i *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(i *net.Interface, group, source net.Addr) error
	LeaveGroup(i *net.Interface, group net.Addr) error
	SetMulticastInterface(i *net.Interface) error
	SetMulticastLoopback(on bool) error
	SetMulticastTTL(hops int) error
	SetTOS(class int) error
}

type ipv6Options struct{ *ipv6.PacketConn }

func (o ipv6Options) SetMulticastTTL(hops int) error { return o.SetMulticastHopLimit(hops) }
func (o ipv6Options) SetTOS(class int) error         { return o.SetTrafficClass(class) }

func newIPOptions(socket net.PacketConn, isIPv6 bool) ipOptions {
	if isIPv6 {
		return ipv6Options{ipv6.NewPacketConn(socket)}
	}
	return ipv4.NewPacketConn(socket)
}

// joins is where a socket is in its group. Linux allows one socket 20 joins, so spare sockets hold any more.
type joins struct {
	mu     sync.Mutex
	held   map[int]join // by the interface's index
	spares []spare
	closed bool
}

type join struct {
	on     *net.Interface
	holder int // 0 is the socket itself, and 1 the first spare
}

type spare struct {
	socket *net.UDPConn
	ip     ipOptions
}

func (j *joins) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closed = true
	for _, s := range j.spares {
		s.socket.Close()
	}
}

// Join joins the socket's group, if it has one, on each interface that allows it. It fails only if none does.
// Where it has joined already it does so afresh, which reminds a switch that has forgotten us.
// It may be called while others read and write.
func (c *Conn) Join(interfaces []*Interface) error {
	failures := c.joinOnly(interfaces, true)
	if len(failures) < len(interfaces) {
		return nil
	}
	return errors.Join(failures...)
}

// Follow joins on the interfaces that are new, and leaves on those that are no longer listed.
// It returns the first failure.
func (c *Conn) Follow(interfaces []*Interface) error {
	return cmp.Or(c.joinOnly(interfaces, false)...)
}

func (c *Conn) joinOnly(interfaces []*Interface, afresh bool) (failures []error) {
	j := &c.joins
	j.mu.Lock()
	defer j.mu.Unlock()
	if !c.group.IsValid() || j.closed {
		return nil
	}
	if j.held == nil {
		j.held = map[int]join{}
	}
	// A join outlives its interface, and would count against the limit for ever.
	for index := range j.held {
		if !slices.ContainsFunc(interfaces, func(i *Interface) bool { return i.Index == index }) {
			c.leave(index)
		}
	}
	for _, i := range interfaces {
		if afresh {
			c.leave(i.Index)
		}
		if _, held := j.held[i.Index]; held {
			continue
		}
		// Some systems join only by an interface's address.
		if err := c.join(&i.Interface); err != nil && i.Addressed() {
			failures = append(failures, fmt.Errorf("joining group %v on %s: %w", c.group, i.Name, err))
		}
	}
	return failures
}

func (c *Conn) holder(number int) ipOptions {
	if number == 0 {
		return c.ip
	}
	return c.joins.spares[number-1].ip
}

func (c *Conn) leave(index int) {
	held, ok := c.joins.held[index]
	if !ok {
		return
	}
	delete(c.joins.held, index)
	ip := c.holder(held.holder)
	_ = ip.LeaveGroup(held.on, &net.UDPAddr{IP: c.group.AsSlice()}) // the system may have left already
	if c.ipv6 {
		_ = ip.LeaveGroup(held.on, &net.UDPAddr{IP: allNodes.AsSlice()})
	}
}

// join takes the first socket that has room, and opens at most one more.
func (c *Conn) join(i *net.Interface) error {
	spares := len(c.joins.spares)
	for number := 0; ; number++ {
		err := c.joinWith(c.holder(number), i)
		if err == nil {
			c.joins.held[i.Index] = join{i, number}
		}
		if !isOutOfJoins(err) {
			return err
		}
		if number == len(c.joins.spares) && (number > spares || !c.holdsAny(number) || c.addSpare() != nil) {
			return fmt.Errorf("%w; raise net.ipv4.igmp_max_memberships and net.core.optmem_max with sysctl", err)
		}
	}
}

// holdsAny is false of a socket that was refused its first join, as any other would be.
func (c *Conn) holdsAny(number int) bool {
	for _, held := range c.joins.held {
		if held.holder == number {
			return true
		}
	}
	return false
}

func (c *Conn) addSpare() error {
	if err := c.hearEveryJoin(); err != nil {
		return err
	}
	socket, err := listenWildcard(Options{Address: Any(c.group, 0)})
	if err == nil {
		c.joins.spares = append(c.joins.spares, spare{socket, newIPOptions(socket, c.ipv6)})
	}
	return err
}

func (c *Conn) joinWith(ip ipOptions, i *net.Interface) error {
	group := &net.UDPAddr{IP: c.group.AsSlice()}
	// Package x/net has no source-specific joins for Windows. The caller checks each packet's source anyway.
	if !c.source.IsValid() || ip.JoinSourceSpecificGroup(i, group, &net.UDPAddr{IP: c.source.AsSlice()}) != nil {
		if err := ip.JoinGroup(i, group); err != nil {
			return err
		}
	}
	if c.ipv6 && c.group != allNodes {
		_ = ip.JoinGroup(i, &net.UDPAddr{IP: allNodes.AsSlice()}) // it only stands in for broadcast
	}
	return nil
}
