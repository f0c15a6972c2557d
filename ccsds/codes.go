package ccsds

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Condition says why a transaction met a fault or ended. Its number is the one on the wire.
type Condition uint8

// The conditions. As text they have these names, which are those of Yamcs.
const (
	NoError                 Condition = 0
	AckLimitReached         Condition = 1
	KeepAliveLimitReached   Condition = 2
	InvalidTransmissionMode Condition = 3
	FilestoreRejection      Condition = 4
	FileChecksumFailure     Condition = 5
	FileSizeError           Condition = 6
	NakLimitReached         Condition = 7
	InactivityDetected      Condition = 8
	InvalidFileStructure    Condition = 9
	CheckLimitReached       Condition = 10
	UnsupportedChecksum     Condition = 11
	SuspendRequestReceived  Condition = 14
	CancelRequestReceived   Condition = 15
)

var conditions = codeNames[Condition]{
	0: "NoError", 1: "AckLimitReached", 2: "KeepAliveLimitReached", 3: "InvalidTransmissionMode",
	4: "FilestoreRejection", 5: "FileChecksumFailure", 6: "FileSizeError", 7: "NakLimitReached",
	8: "InactivityDetected", 9: "InvalidFileStructure", 10: "CheckLimitReached", 11: "UnsupportedChecksum",
	14: "SuspendRequestReceived", 15: "CancelRequestReceived",
}

func (c Condition) String() string { return conditions.name(c) }

// MarshalText returns the name.
func (c Condition) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads a name, in any case.
func (c *Condition) UnmarshalText(text []byte) error { return conditions.read(c, text) }

// Handler is what an entity does about a fault.
type Handler uint8

// The handlers. As text they are in lower case.
const (
	Cancel  Handler = 1 // end the transaction, and tell the peer
	Suspend Handler = 2 // wait to be resumed
	Ignore  Handler = 3 // go on
	Abandon Handler = 4 // end it without telling the peer
)

var handlers = codeNames[Handler]{Cancel: "cancel", Suspend: "suspend", Ignore: "ignore", Abandon: "abandon"}

func (h Handler) String() string { return handlers.name(h) }

// MarshalText returns the name.
func (h Handler) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads a name, in any case.
func (h *Handler) UnmarshalText(text []byte) error { return handlers.read(h, text) }

func checkHandlers(chosen map[Condition]Handler) error {
	for condition, handler := range chosen {
		if condition < AckLimitReached || condition > UnsupportedChecksum {
			return fmt.Errorf("%v is not a fault, so it takes no handler", condition)
		}
		if err := handlers.check(handler); err != nil {
			return err
		}
	}
	return nil
}

// Checksum is a type of file checksum. Its number is the one on the wire.
type Checksum uint8

// The checksums. As text they are in lower case.
const (
	Modular Checksum = 0
	CRC32C  Checksum = 2
	CRC32   Checksum = 3
	Null    Checksum = 15
)

var checksums = codeNames[Checksum]{Modular: "modular", CRC32C: "crc32c", CRC32: "crc32", Null: "null"}

func (c Checksum) String() string { return checksums.name(c) }

// MarshalText returns the name.
func (c Checksum) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads a name, in any case.
func (c *Checksum) UnmarshalText(text []byte) error { return checksums.read(c, text) }

func (c Checksum) check() error { return checksums.check(c) }

// Action is what a filestore request asks for. Its number is the one on the wire.
type Action uint8

// The actions. As text they are create, delete, rename, append, replace, mkdir, rmdir, deny and deny-dir.
const (
	CreateFile      Action = iota
	DeleteFile             // which must exist
	RenameFile             // the first name to the second
	AppendFile             // the second file onto the first
	ReplaceFile            // the first file's content with the second's
	CreateDirectory        // in one that exists
	RemoveDirectory        // which must exist and be empty
	DenyFile               // delete it if it exists
	DenyDirectory          // remove it if it exists
)

var actions = codeNames[Action]{
	CreateFile: "create", DeleteFile: "delete", RenameFile: "rename", AppendFile: "append", ReplaceFile: "replace",
	CreateDirectory: "mkdir", RemoveDirectory: "rmdir", DenyFile: "deny", DenyDirectory: "deny-dir",
}

func (a Action) String() string { return actions.name(a) }

// MarshalText returns the name.
func (a Action) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads a name, in any case.
func (a *Action) UnmarshalText(text []byte) error { return actions.read(a, text) }

// codeNames names the values of a four-bit field. Peers may send the reserved ones, so those have names too.
type codeNames[T ~uint8] map[T]string

func (v codeNames[T]) name(code T) string {
	if name, ok := v[code]; ok {
		return name
	}
	return fmt.Sprint("Reserved", uint8(code))
}

var dropSeparators = strings.NewReplacer("-", "", "_", "")

func (v codeNames[T]) read(into *T, text []byte) error {
	for code := range T(16) {
		if strings.EqualFold(dropSeparators.Replace(v.name(code)), dropSeparators.Replace(string(text))) {
			*into = code
			return nil
		}
	}
	return v.unknown(string(text))
}

func (v codeNames[T]) check(code T) error {
	if _, ok := v[code]; !ok {
		return v.unknown(v.name(code))
	}
	return nil
}

func (v codeNames[T]) unknown(name string) error {
	var names []string
	for _, code := range slices.Sorted(maps.Keys(v)) {
		names = append(names, v[code])
	}
	return fmt.Errorf("%q is not one of %s", name, strings.Join(names, ", "))
}
