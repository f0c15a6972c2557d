package wire

import "fmt"

// Traits is what a wire format can and cannot do. Code outside this package asks through the methods.
type Traits struct {
	Name string
	// Basic marks a classic wire: it has blocks and lists of missing blocks, and little else.
	Basic bool
	// Rounds marks the classic wire that pushes.
	Rounds    bool
	MaxBlocks int64 // 0 is no limit of its own

	// What the codec does with the keys that it was given. Sealed means that it encrypts.
	Sealed, Signs, Trusts bool
}

// The wire formats, without keys.
var (
	Native  = Traits{Name: "native"}
	RFC1235 = Traits{Name: "rfc1235", Basic: true, MaxBlocks: 1 << 16}
	CFTP    = Traits{Name: "cftp", Basic: true, Rounds: true, MaxBlocks: 1<<16 - 1}
)

// Named returns the format that a user means by a name. No name is the native one.
func Named(name string) (Traits, error) {
	switch name {
	case "", Native.Name:
		return Native, nil
	case RFC1235.Name:
		return RFC1235, nil
	case CFTP.Name:
		return CFTP, nil
	}
	return Traits{}, fmt.Errorf("there is no wire %q; choose native, rfc1235 or cftp", name)
}

// HasParity reports whether stripes can be repaired with parity, and not only with their own blocks.
func (t Traits) HasParity() bool { return !t.Basic }

// HasHashes reports whether a receiver can verify chunks and the file, beyond each packet's checksum.
func (t Traits) HasHashes() bool { return !t.Basic }

// HasPolls reports whether the sender asks receivers to speak, with polls and roll calls, and they check in.
// Without polls, a receiver sends its requests when a timer runs out.
func (t Traits) HasPolls() bool { return !t.Basic }

// HasReplies reports whether the sender can refuse a request and acknowledge a receipt.
func (t Traits) HasReplies() bool { return !t.Basic }

// HasIdentities reports whether messages say which receiver they are from. Otherwise only the address does.
func (t Traits) HasIdentities() bool { return !t.Basic }

// HasDiscovery reports whether servers and their pushes can be found by asking the group.
func (t Traits) HasDiscovery() bool { return !t.Basic }

// HasKeys reports whether packets can be encrypted and tickets signed.
func (t Traits) HasKeys() bool { return !t.Basic }

// OnlyPlainBlocks reports whether all that can be sent is a file of known size, in blocks that carry just a number:
// no folder, stream, run of zeros or compression.
func (t Traits) OnlyPlainBlocks() bool { return t.Basic }

// CanPull reports whether a client can ask for a file by name.
func (t Traits) CanPull() bool { return !t.Rounds }

// CanPush reports whether a file can be sent to listeners, which answer with receipts.
func (t Traits) CanPush() bool { return !t.Basic || t.Rounds }

// InRounds reports whether a file is sent in rounds, each ended by a marked block and a wait for requests.
func (t Traits) InRounds() bool { return t.Rounds }

// OverTCP reports whether requests may come over TCP too.
func (t Traits) OverTCP() bool { return t.Rounds }

// Broadcasts reports whether data goes to the subnet's broadcast address unless a group is given.
func (t Traits) Broadcasts() bool { return t.Basic && !t.Rounds }

// Fits reports whether the format can number a file's blocks.
func (t Traits) Fits(l Layout) error {
	if t.MaxBlocks > 0 && l.TotalBlocks() > t.MaxBlocks {
		return fmt.Errorf("it has %d blocks of %d bytes, and the %s wire numbers only %d; "+
			"use a larger --block-size, or the native wire", l.TotalBlocks(), l.BlockSize, t.Name, t.MaxBlocks)
	}
	return nil
}
