package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// Route chooses the two entities, each by its name or its ID. Either may be left out where there is only one,
// and Local defaults to the first.
type Route struct {
	Peer  string `json:"peer,omitempty"`
	Local string `json:"local,omitempty"`
}

// Options says how a file is sent, whether by us or by a peer that we ask.
type Options struct {
	Route
	// Destination is the file's name at the receiver. It defaults to the source's last part, which is also added to
	// a destination that ends in one of Config.Terminators.
	Destination string `json:"destination,omitempty"`
	Class       int    `json:"class,omitempty"`   // default that of the peer's settings
	Closure     *bool  `json:"closure,omitempty"` // likewise

	Messages  [][]byte              `json:"messages,omitempty"` // to the receiver's user, of up to 255 bytes each
	FlowLabel []byte                `json:"flow_label,omitempty"`
	Filestore []FilestoreRequest    `json:"filestore,omitempty"`
	Handlers  map[Condition]Handler `json:"handlers,omitempty"` // override those of both ends
}

// PutOptions adds what only the sender can choose. The defaults are in the peer's settings.
type PutOptions struct {
	Options
	Checksum *Checksum     `json:"checksum,omitempty"`
	MaxPDU   int           `json:"max_pdu,omitempty"`
	Delay    time.Duration `json:"delay_ns,omitempty"`
	// SegmentMetadata is up to 63 bytes that go in each segment. Yamcs misreads them.
	SegmentMetadata []byte `json:"segment_metadata,omitempty"`
}

// GetOptions says how a peer is to send a file.
type GetOptions struct {
	Options
	// Beneficiary is the ID of another entity that is to get the file in our place, or the name of a peer.
	Beneficiary string `json:"beneficiary,omitempty"`
}

// destination applies the default of Options.Destination.
func (c *Config) destination(chosen, source string) string {
	ends := func(terminator string) bool { return strings.HasSuffix(chosen, terminator) }
	if chosen == "" || slices.ContainsFunc(c.Terminators, ends) {
		return chosen + baseName(source)
	}
	return chosen
}

// wire checks the options, and returns those that go in the Metadata.
func (o Options) wire() (pdu.Options, error) {
	options := pdu.Options{Messages: slices.Clone(o.Messages), FlowLabel: o.FlowLabel}
	if slices.ContainsFunc(o.Messages, pdu.IsReserved) {
		return options, errors.New(`a message may not start with "cfdp", which marks the protocol's own`)
	}
	for _, r := range o.Filestore {
		request := pdu.Request{Action: uint8(r.Action), First: r.First, Second: r.Second}
		if err := actions.check(r.Action); err != nil {
			return options, err
		}
		if r.First == "" || request.HasSecond() != (r.Second != "") || !request.Fits() {
			return options, fmt.Errorf(
				"the filestore request %v has the wrong number of names, or they are too long", r.Action)
		}
		options.Requests = append(options.Requests, request)
	}
	for _, condition := range slices.Sorted(maps.Keys(o.Handlers)) {
		override := pdu.Override{Condition: uint8(condition), Handler: uint8(o.Handlers[condition])}
		options.Overrides = append(options.Overrides, override)
	}
	return options, cmp.Or(checkHandlers(o.Handlers), checkClass(cmp.Or(o.Class, 2)))
}
