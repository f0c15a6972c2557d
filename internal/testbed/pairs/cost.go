package pairs

import (
	"bytes"
	"math"
	"slices"

	"github.com/coherentcast/cfdp/internal/coding/pack"
	"github.com/coherentcast/cfdp/internal/testbed/sim"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
)

// This file bounds what is sent until all has come to rest for the first time. It counts packets, since a block is
// tiny here, and every other packet has at most wire.MaxControl bytes.

const (
	// Each pass of a two-way transfer may send the blocks that must travel and spareShare more: those in flight when
	// a request is repeated. Loss adds lossFactor times its share, since repairs follow the worst receiver of each
	// stripe and can be lost too. Among few packets chance strays far, so it also adds spareSymbols to each stripe.
	spareShare   = 0.1
	lossFactor   = 4
	spareSymbols = 48
	// outageFactor is for outages, each of which can take the whole of a file this small, or of its repair.
	outageFactor = 3
	// deafCopies is what a receiver without multicast may cause: it asks the group twice before it asks for unicast.
	deafCopies = 3

	// For each file, each process may draw or send openingPackets that are not data: tickets, hashes, receipts, and
	// polls that start 2 ms apart. After that they come a few times a second. The data adds a poll or a packet of
	// hashes for every few blocks. A pilot answers each poll.
	openingPackets   = 60
	packetsPerSecond = 30
	symbolsPerPoll   = 3
)

// meter counts what the sender sends.
type meter struct {
	symbols int // blocks and parity
	polls   int
	others  int

	shapes    map[shape]bool // of which a block has been sent
	strayRows int            // parity for any other

	codec wire.Codec
	buf   []byte
}

// shape is a stripe, packed or plain. Parity for the one is of no use to those who hold the other.
type shape struct {
	ticket, stripe uint32
	blocks         int
}

func (m *meter) watch(r *run) {
	_, keys := sim.Keys(r.scenario.encrypt, false)
	m.codec, m.shapes = native.New(keys), map[shape]bool{}
	r.Tap = func(packet []byte) {
		switch message := m.decode(packet).(type) {
		case *wire.Block:
			m.symbols++
			key := shape{message.Ticket, message.Stripe, message.Blocks}
			if message.Symbol < message.Blocks {
				m.shapes[key] = true
			} else if !m.shapes[key] {
				m.strayRows++
			}
		case *wire.LayerRow:
			m.symbols++
		case *wire.Poll:
			m.polls++
		default:
			m.others++
		}
	}
}

// decode returns nil for a damaged packet.
func (m *meter) decode(packet []byte) wire.Message {
	m.buf = append(m.buf[:0], packet...)
	message, _ := m.codec.Decode(m.buf)
	return message
}

func (r *run) judgeCost() {
	within := func(what string, got int, most float64) {
		r.logf("%d %s, of at most %.0f", got, what, most)
		if float64(got) > most {
			r.T.Fatalf("it costs %d %s, and the bound is %.0f", got, what, most)
		}
	}
	symbols, processes := 0.0, r.sender.starts
	for _, f := range r.contents {
		symbols += float64(r.sender.starts) * r.mostSymbols(f)
	}
	within("blocks and parity rows", r.meter.symbols, symbols)

	if r.sender.starts == 1 && !slices.ContainsFunc(r.scenario.machines, hasOld) { // or blocks may come from a disk
		within("parity rows for blocks that nobody was sent", r.meter.strayRows, 0)
	}

	feedback := 0
	for _, m := range r.machines {
		processes, feedback = processes+m.starts, feedback+int(m.Out.Packets)
		if m.silent && m.Out.Packets > 0 {
			r.T.Fatalf("%v is silent, and sent %d packets", m, m.Out.Packets)
		}
	}
	upkeep := float64(len(r.contents)*processes) * (openingPackets + packetsPerSecond*r.Elapsed().Seconds())
	within("other packets", r.meter.polls+r.meter.others, upkeep+float64(r.meter.symbols/symbolsPerPoll))
	within("packets of feedback", max(feedback, int(r.Back.Packets)), upkeep/3+float64(len(r.machines)*r.meter.polls))
}

func hasOld(m machineSpec) bool {
	return m.hasOld
}

// mostSymbols is what one process of the sender may send of a file.
func (r *run) mostSymbols(f *content) (most float64) {
	c, whole := r.scenario, blocksToSend(f, nil)
	if c.options.InOrder { // which is neither packed nor spared its zeros
		whole = whole[:0]
		for stripe := range f.layout.Stripes() {
			whole = append(whole, f.layout.Blocks(stripe))
		}
	}
	if c.options.OneWay {
		// Exactly what was asked for. A short stripe gets more than its share of parity, by the root of its length.
		for _, blocks := range whole {
			most += float64(blocks) + math.Ceil(c.options.Parity*math.Sqrt(float64(blocks*f.layout.StripeBlocks)))
		}
		return most * float64(c.options.Repeat)
	}
	needed, passes := whole, 1+f.latecomers
	if !c.stream && !slices.ContainsFunc(c.machines, func(m machineSpec) bool { return !m.hasOld && !m.bystander }) {
		needed = blocksToSend(f, f.basis())
	}
	// Those who begin at a time of their own, or take only a window at a time, may each need a pass.
	for _, m := range r.machines {
		passes += m.starts - 1
		if m.pulls || m.pipe {
			passes++
		}
		if m.noMulticast {
			passes += deafCopies * m.starts
		}
	}
	most = float64(passes) * c.mostInPass(needed)
	if c.loss.Burst > 0 || c.loss.Outage > 0 {
		// A receiver that loses the start takes itself for a latecomer, and asks for the whole of its first stripe.
		most += float64(len(c.machines) * slices.Max(append(whole, 0)))
	}
	// A push may have sent it all before it hears of an older version, or before receivers give up an earlier push.
	if c.push && (slices.ContainsFunc(c.machines, hasOld) || r.sender.starts > 1) {
		most += c.mostInPass(whole)
	}
	return most
}

func (c *scenario) mostInPass(stripes []int) (most float64) {
	loss := c.loss.Loss + c.loss.Corrupt
	for _, blocks := range stripes {
		most += float64(blocks) * (1 + spareShare + lossFactor*loss)
		if loss > 0 {
			most += spareSymbols
		}
	}
	if c.loss.Outage > 0 {
		most *= outageFactor
	}
	return most
}

// packer is shared, since one takes long to make. So runs cannot be played at the same time.
var packer pack.Packer

// blocksToSend returns the length of each stripe that must travel, packed where that gains. Zeros need not, nor what
// is the same in a basis. After two chunks that do not pack, the sender may leave others untried.
func blocksToSend(f *content, basis []byte) (stripes []int) {
	fruitless := 0
	for stripe := range f.layout.Stripes() {
		offset := int(f.layout.Offset(stripe))
		chunk := f.Data[offset:][:f.layout.ChunkLen(stripe)]
		zeros := bytes.Count(chunk, []byte{0}) == len(chunk)
		switch {
		case bytes.HasPrefix(basis[min(offset, len(basis)):], chunk), zeros && basis == nil:
		case zeros:
			stripes = append(stripes, f.layout.Blocks(stripe)) // what differs is asked for by block
		case fruitless > 1:
			stripes = append(stripes, f.layout.Blocks(stripe))
		default:
			blocks := len(packer.Pack(chunk, f.layout.BlockSize)) / f.layout.BlockSize
			if blocks == 0 || !pack.Promising(chunk) {
				fruitless, blocks = fruitless+1, f.layout.Blocks(stripe)
			}
			stripes = append(stripes, blocks)
		}
	}
	return stripes
}
