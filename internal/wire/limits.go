package wire

import "math"

// Limits of a layout, which every wire format shares.
const (
	MaxSize      = 1 << 48
	MinBlockSize = 16
	MaxBlockSize = 65000
	// MaxSymbols is how many blocks and parity rows one stripe can have together: the size of GF(2^8).
	MaxSymbols = 256
	// NoStripe stands where a packet names no stripe.
	NoStripe = math.MaxUint32
)

// Limits that keep every message inside one unfragmented packet.
const (
	MaxName    = 512
	MaxText    = 255 // a host name or a reason
	MaxControl = 1200
	MaxDigests = 32
	MaxPilots  = 16
	MaxPlanned = 8
	MaxAcked   = 128
	MaxRuns    = 64
	// MaxListBytes is the room in a Report for its Runs and Wants, and in a Listing for its Entries.
	MaxListBytes = 1100
	RunBytes     = 8
	MaxWantBytes = 6 + MaxSymbols/8
)
