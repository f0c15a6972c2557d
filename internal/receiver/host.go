package receiver

import (
	"io"
	"net/netip"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Sink is where one transfer's content goes. Only a Worker calls it, so it may block.
// Until Commit it must hold whole blocks, so a little more than the content.
type Sink interface {
	Open() (Opened, error)
	io.ReaderAt
	io.WriterAt
	// Zero makes a range read as zeros, at the least cost in time and room.
	Zero(offset, length int64) error
	// Commit makes the content, which is whole and verified, durable under its final name.
	// Not every ticket gives the exact size.
	Commit(size int64) error
	// Save stores a record once all that was written is durable. It may return before that, or skip a record.
	Save(record []byte)
	// Abandon keeps the content and the record for a later process or, with no record, removes all trace of them.
	// An empty record leaves the last one. It may come without Open, or after a failure.
	Abandon(record []byte)
}

// Opened is what a Sink found, and how it must be used.
type Opened struct {
	Record []byte // the last that was saved for the same destination

	Basis          bool // the sink is a Basis, and has an older version
	InPlace        bool // that lies where the content is to go, so that what is good need not be copied
	MaybeIdentical bool // that is the destination, and has the content's size, so it may be identical

	Window int64 // the sink is Ordered, and holds this many bytes
}

// Basis is a Sink that may have an older version.
type Basis interface {
	// ReadBasis reports whether the older version has those bytes.
	ReadBasis(p []byte, offset int64) bool
	// Keep takes the place of Commit where the destination has proved to be the content already.
	Keep() error
}

// Ordered is a Sink that passes its content on in order, and holds only a window of it.
type Ordered interface {
	// Emit passes on the next bytes, which are verified. Their room is then used again.
	Emit(offset, length int64) error
}

// Remarker is a Sink that may have something to tell the sender of a delivery, such as another name.
type Remarker interface {
	Remark() string
}

// Host is what a Receiver needs from its surroundings. No method may block or call back.
type Host interface {
	// Send sends a message. The zero address means wherever servers are looked for.
	Send(m wire.Message, to netip.AddrPort)
	// Wants reports whether a push is for this listener, now or once it has time.
	Wants(*wire.Ticket) bool
	// Had returns the identity under which an earlier process took a push that is not to be taken again.
	Had(*wire.Ticket) (identity wire.ReceiverID, had bool)
	// Identity is what senders count this receiver under, or 0.
	Identity() wire.ReceiverID
	// Accept is offered each ticket that is wanted or was asked for. It returns a sink to take it, an error to
	// refuse it and say so, or neither to have it wait.
	Accept(t *wire.Ticket, from netip.AddrPort) (Sink, error)
	// Run has a Worker do the task and hands it to Receiver.Done. Tasks run one at a time, in order.
	Run(*Task)
	// Ended says how an accepted or refused transfer ended. A nil error means that the file is in place.
	Ended(*Transfer, error)
	// Warn tells the user of something that ends no transfer. The same thing may come again and again.
	Warn(error)
}
