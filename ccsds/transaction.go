package ccsds

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ID names a transaction. As text it is SOURCE:SEQUENCE, such as 5:17.
type ID struct {
	Source   uint64 // the entity that sends the file
	Sequence uint64
}

func (id ID) String() string { return fmt.Sprintf("%d:%d", id.Source, id.Sequence) }

// MarshalText returns what String does.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what String returns.
func (id *ID) UnmarshalText(text []byte) error {
	before, after, _ := strings.Cut(string(text), ":")
	source, sourceErr := strconv.ParseUint(before, 10, 64)
	sequence, sequenceErr := strconv.ParseUint(after, 10, 64)
	if sourceErr != nil || sequenceErr != nil {
		return fmt.Errorf("%q is not a transaction's ID; want SOURCE:SEQUENCE, such as 5:17", text)
	}
	*id = ID{source, sequence}
	return nil
}

// Kind is what a transaction is for.
type Kind string

// The kinds. Later releases may add more.
const (
	File     Kind = "file"
	Message  Kind = "message"  // no file: only messages to the user, or filestore requests
	Request  Kind = "request"  // for a file or a listing, or about another transaction
	Response Kind = "response" // to a request; it may carry a listing or a report
)

// State is where a transaction is in its life.
type State string

// The states.
const (
	Queued    State = "queued"
	Active    State = "active"
	Suspended State = "suspended"
	Done      State = "done"
	Failed    State = "failed"
	Cancelled State = "cancelled" // by the user at either end
)

// Transaction is the state of one transaction. Its names may come from the peer, unchecked.
type Transaction struct {
	ID       ID     `json:"id"`
	Local    uint64 `json:"local"`
	Peer     uint64 `json:"peer"`
	PeerName string `json:"peer_name"` // its ID, if it has no name
	Outgoing bool   `json:"outgoing"`
	Class    int    `json:"class"`
	Kind     Kind   `json:"kind"`
	Origin   *ID    `json:"origin,omitempty"` // the request that caused it

	Source      string `json:"source"`
	Destination string `json:"destination"`
	Path        string `json:"path,omitempty"` // of the file on this machine
	Size        int64  `json:"size"`           // -1 until it is known
	Progress    int64  `json:"progress_bytes"` // sent or received, each byte counted once
	Resent      int64  `json:"resent_bytes"`

	State  State `json:"state"`
	Frozen bool  `json:"frozen"` // its peer is out of reach; see Entity.SetOpportunity
	// Delivered says that the receiver has it all, with a matching checksum. A class 1 sender that asked for no closure
	// is done without knowing.
	Delivered bool                `json:"delivered"`
	Condition Condition           `json:"condition"` // of the fault that ended or suspended it
	Reason    string              `json:"reason,omitempty"`
	Filestore []FilestoreResponse `json:"filestore,omitempty"`

	Started time.Time `json:"started"`
	// Ended is set when the last PDU has been exchanged. The state may be final before then.
	Ended time.Time `json:"ended,omitzero"`
}

// Errors to be told apart with errors.Is.
var (
	ErrCancelled = errors.New("the transaction was cancelled")
	ErrFailed    = errors.New("the transaction failed")
	ErrInvalid   = errors.New("that cannot be sent") // the mistake lies in the options
	ErrUnknown   = errors.New("no such transaction")
	ErrRunning   = errors.New("it is already running")
	ErrClosed    = errors.New("the entity was stopped")
)

func invalid(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

// err is why a transaction that has concluded did not do all that was asked.
func (t Transaction) err() error {
	switch t.State {
	case Cancelled:
		return fmt.Errorf("%w: %s", ErrCancelled, t.Reason)
	case Failed:
		if t.Condition == NoError {
			return fmt.Errorf("%w: %s", ErrFailed, t.Reason)
		}
		return fmt.Errorf("%w with condition %d (%[2]v): %s", ErrFailed, t.Condition, t.Reason)
	}
	for _, r := range t.Filestore {
		if r.Status != 0 {
			return fmt.Errorf("%w: the peer could not %v %q (status %d) %s",
				ErrFailed, r.Action, r.First, r.Status, r.Message)
		}
	}
	return nil
}

// FilestoreRequest asks the receiver to change its folder, once the transaction is delivered.
type FilestoreRequest struct {
	Action Action `json:"action"`
	First  string `json:"first"`
	Second string `json:"second,omitempty"`
}

// FilestoreResponse is what came of a request.
type FilestoreResponse struct {
	FilestoreRequest
	Status  int    `json:"status"` // 0 is done and 15 not performed; the others depend on the action
	Message string `json:"message,omitempty"`
}

// IndicationType is one of the standard's indications.
type IndicationType string

// The indications.
const (
	TransactionStarted   IndicationType = "transaction" // at the sender
	EOFSent              IndicationType = "eof_sent"
	MetadataReceived     IndicationType = "metadata_received"
	FileSegmentReceived  IndicationType = "file_segment_received"
	EOFReceived          IndicationType = "eof_received"
	TransactionFinished  IndicationType = "finished" // the outcome is known; at a receiver, the file is in place
	TransactionSuspended IndicationType = "suspended"
	TransactionResumed   IndicationType = "resumed"
	TransactionReport    IndicationType = "report"
	FaultDeclared        IndicationType = "fault"
	TransactionAbandoned IndicationType = "abandoned" // in place of, or after, TransactionFinished
)

// Indication is something that happened to a transaction.
type Indication struct {
	Type        IndicationType `json:"event"`
	Transaction Transaction    `json:"transaction"`

	Fault     Condition `json:"fault,omitempty"` // with FaultDeclared and TransactionAbandoned
	Detail    string    `json:"detail,omitempty"`
	Messages  [][]byte  `json:"messages,omitempty"` // with MetadataReceived: those that are not the protocol's own
	FlowLabel []byte    `json:"flow_label,omitempty"`
	Segment   *Segment  `json:"segment,omitempty"` // with FileSegmentReceived
}

// Segment describes one File Data PDU.
type Segment struct {
	Offset      uint64 `json:"offset"`
	Length      int    `json:"length"`
	RecordState int    `json:"record_state"` // 1 starts a record, 2 ends one, and 3 does both
	Metadata    []byte `json:"metadata,omitempty"`
}

// Totals counts since the entity started. Open and Queued are the present numbers.
type Totals struct {
	SentPDUs, SentOctets, ResentOctets int64
	ReceivedPDUs, ReceivedOctets       int64
	Rejected                           int64 // PDUs that were damaged, or not for us, or past MaxIncoming
	Done, Failed, Cancelled            int64 // transactions
	Open, Queued                       int
}
