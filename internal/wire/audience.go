package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// This file has what a ticket says about who should take it.

const (
	// MaxDescription is the room in a ticket for its name and its metadata together.
	MaxDescription = 850
	// MaxRecipients is how many machines one push can name.
	MaxRecipients = 10_000
	// metaOverhead is what each pair takes besides its key and value.
	metaOverhead = 4
)

// Addressee stands for a machine's name or address in a ticket.
type Addressee uint64

// AddresseeOf returns the addressee for a host name or an address. Case and a final dot make no difference.
func AddresseeOf(name string) Addressee {
	sum := sha256.Sum256([]byte(strings.ToLower(strings.TrimSuffix(strings.TrimSpace(name), "."))))
	return Addressee(binary.BigEndian.Uint64(sum[:]))
}

// Addressees returns every addressee that a machine answers to: its name, the first part of that, and its addresses.
func Addressees(host string, addresses ...string) []Addressee {
	short, _, _ := strings.Cut(host, ".")
	all := []Addressee{AddresseeOf(host), AddresseeOf(short)}
	for _, address := range addresses {
		all = append(all, AddresseeOf(address))
	}
	return all
}

// DescriptionBytes is how much of MaxDescription the ticket takes.
func (t *Ticket) DescriptionBytes() int {
	n := len(t.Name)
	for key, value := range t.Meta {
		n += metaOverhead + len(key) + len(value)
	}
	return n
}

// Pages yields as many copies of the ticket as it takes to name every recipient.
func (t *Ticket) Pages() iter.Seq[Ticket] {
	return func(yield func(Ticket) bool) {
		if len(t.Recipients) == 0 {
			yield(*t)
		}
		for _, name := range t.Recipients[min(len(t.To), len(t.Recipients)):] {
			t.To = append(t.To, AddresseeOf(name))
		}
		page := *t
		for page.To = range slices.Chunk(t.To, 8+(MaxDescription-t.DescriptionBytes())/8) {
			if !yield(page) {
				return
			}
		}
	}
}

// CheckDescription reports what keeps the ticket's metadata or recipients from being sent.
func (t *Ticket) CheckDescription() error {
	printable := func(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) }
	for key, value := range t.Meta {
		if key == "" || strings.Contains(key, "=") || !printable(key) || !printable(value) {
			return fmt.Errorf("the metadata %q=%q must be one line of text, with a key that has no \"=\"", key, value)
		}
		if key == "name" || strings.HasPrefix(key, "cfdp.") {
			return fmt.Errorf("the metadata key %q is reserved; choose another", key)
		}
	}
	for _, name := range t.Recipients {
		if name == "" || !printable(name) || strings.ContainsAny(name, ", ") {
			return fmt.Errorf("the recipient %q is not a host name or an address", name)
		}
	}
	if n := t.DescriptionBytes(); n > MaxDescription {
		return fmt.Errorf("the name and metadata take %d bytes, and a ticket holds %d; shorten them", n, MaxDescription)
	}
	if len(t.Recipients) > MaxRecipients {
		return fmt.Errorf("there are %d recipients, and the limit is %d; use metadata and --match for more",
			len(t.Recipients), MaxRecipients)
	}
	return nil
}
