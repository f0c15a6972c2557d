package sender

import (
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

// maxMessages bounds what waits for the socket. Clients repeat what is dropped.
const maxMessages = 1 << 14

// Packets is a batch for one destination.
type Packets struct {
	Batch *wire.Batch
	From  uint16 // the port
	To    udp.Destination
}

// outbox collects one step's packets: the lanes' batches, and then the single messages, which are not paced.
type outbox struct {
	messages []message
	batches  []*wire.Batch // for the messages; kept for their memory
	packets  []Packets
}

type message struct {
	format *format
	body   wire.Message
	to     udp.Destination
}

func (o *outbox) send(f *format, m wire.Message, to udp.Destination) {
	if len(o.messages) < maxMessages {
		o.messages = append(o.messages, message{f, m, to})
	}
}

// reply goes to whoever sent a packet.
func (o *outbox) reply(to origin, m wire.Message) {
	o.send(to.format, m, to.back())
}

// answer is reply for a request, which may ask for a copy to the group.
func (o *outbox) answer(to origin, toGroup bool, m wire.Message) {
	o.reply(to, m)
	if toGroup {
		o.send(to.format, m, to.lane.to)
	}
}

// reset forgets the last step's packets. Messages that have come since stay.
func (o *outbox) reset() {
	clear(o.packets)
	o.packets = o.packets[:0]
}

func (o *outbox) add(f *format, batch *wire.Batch, to udp.Destination) {
	if len(batch.Ends) > 0 {
		o.packets = append(o.packets, Packets{batch, f.Port, to})
	}
}

// drain encodes the messages, and returns all of the step's packets.
func (o *outbox) drain() []Packets {
	for i, m := range o.messages {
		if i == len(o.batches) {
			o.batches = append(o.batches, new(wire.Batch))
		}
		batch := o.batches[i]
		batch.Reset()
		batch.Add(m.format.Codec, m.body)
		o.add(m.format, batch, m.to)
	}
	clear(o.messages)
	o.messages = o.messages[:0]
	return o.packets
}
