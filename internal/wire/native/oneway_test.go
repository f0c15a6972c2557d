package native

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/wire"
)

func TestTheLongestOneWayPacketsFit(t *testing.T) {
	ticket := &wire.Ticket{
		Layout: wire.Layout{Size: 9, BlockSize: 16, StripeBlocks: 1}, Name: strings.Repeat("n", wire.MaxName),
		Meta:   map[string]string{"k": strings.Repeat("v", wire.MaxDescription-wire.MaxName-5)},
		OneWay: true, Sealed: true, Kind: wire.Folder, Holes: 1, Age: time.Second, Follows: 1, Version: 1,
		Issued: time.Unix(1, 0), Group: netip.MustParseAddr("ff15::1"), Recipients: strings.Split(strings.Repeat("a", 40), ""),
	}
	entry, signer := wire.EntryOf(ticket), New(Keys{Signing: exampleKey})
	list := wire.SentList{Oldest: 1, Newest: 1, First: 1, Group: ticket.Group}
	empty := len(signer.Append(nil, &list))
	list.Entries = []wire.SentEntry{entry}
	full := signer.Append(nil, &list)
	if len(full)-empty != entry.Bytes() || entry.Bytes() > wire.MaxSentBytes || empty+wire.MaxSentBytes > wire.MaxControl {
		t.Errorf("a list has %d bytes, and %d with an entry of %d", empty, len(full), entry.Bytes())
	}
	if !trusted(full) || trusted(encode(&list)) {
		t.Error("a list is trusted whether or not it is signed")
	}
	for page := range ticket.Pages() {
		if n := len(signer.Append(nil, &page)); n > wire.MaxControl {
			t.Errorf("a ticket has %d bytes", n)
		}
	}
}

func TestAListWhosePlacesDoNotAddUpIsRejected(t *testing.T) {
	one := []wire.SentEntry{{Name: "a"}}
	for name, m := range map[string]wire.SentList{
		"no place 0":         {Oldest: 0, First: 0, Newest: 1, Entries: one},
		"before the oldest":  {Oldest: 2, First: 1, Newest: 2, Entries: one},
		"after the newest":   {Oldest: 1, First: 2, Newest: 1, Entries: one},
		"the highest number": {Oldest: 1, First: 1, Newest: 1<<32 - 1},
		"no name":            {Oldest: 1, First: 1, Newest: 1, Entries: []wire.SentEntry{{}}},
	} {
		if _, err := decode(encode(&m)); err == nil {
			t.Errorf("%s: it is read", name)
		}
	}
}
