package udpcast

import (
	"net/netip"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Greet sends packets to the other end's port, wherever it may be waiting: at the meeting address, and on each subnet.
func (c *Common) Greet(conn *udp.Conn, interfaces []*udp.Interface, port uint16, packets ...[]byte) {
	var batch wire.Batch
	for _, packet := range packets {
		batch.Bytes = append(batch.Bytes, packet...)
		batch.Ends = append(batch.Ends, len(batch.Bytes))
	}
	send := func(to netip.Addr, i *udp.Interface) {
		// A failure is a lost packet, and the other end speaks too.
		_ = conn.Write(&batch, udp.Destination{Address: netip.AddrPortFrom(to, port), Interface: i})
	}
	if c.Meeting.IsValid() && !c.Meeting.IsMulticast() {
		send(c.Meeting, nil)
	}
	for _, i := range udp.Addressed(interfaces) {
		if c.Meeting.IsMulticast() {
			send(c.Meeting, i)
		}
		for _, subnet := range i.Subnets() {
			if subnet.Broadcasts() {
				send(subnet.Broadcast(), i)
			}
		}
	}
}
