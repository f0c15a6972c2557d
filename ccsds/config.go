package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// Config sets an entity up. It needs one local entity and one peer; the rest has defaults.
type Config struct {
	Listen netip.AddrPort // default any port
	Locals []Local
	Peers  []Peer
	// Settings hold for each peer that has none of its own; default DefaultSettings.
	Settings *Settings

	// Dir is the folder of files that arrive, and of files that peers ask for, unless the local entity or else the
	// peer has its own. With no folder, files are refused.
	Dir string
	// Buckets are the folders that a peer may choose by writing "bucket:name".
	Buckets        map[string]string
	Subdirectories bool  // "a/b" arrives in a subfolder, and not as "a_b"
	Overwrite      bool  // a file that arrives replaces one of its name, and does not become "name(1)"
	MaxRenames     int   // the highest such number; default 1000, negative for none
	MaxFileSize    int64 // of a file that arrives; default what the disk has room for, less 2% or 1 GiB

	FilestoreRequests bool // let peers create, delete, rename and join files in their folder
	RefuseRequests    bool // refuse proxy puts, listings, and remote status, suspend and resume
	NoGet, NoList     bool // refuse to ask peers for files, or for listings
	SameDestination   bool // let two puts to one name be under way at once
	// Terminators are the endings that make a peer's name a directory; default "/", ":" and `\`.
	Terminators []string

	MaxIncoming int // transactions at once, past which PDUs of new ones are dropped; default 100
	MaxOutgoing int // transactions at once, past which new ones wait their turn; default 10
	// Remember is how long after its end the PDUs of a transaction count as late, and open no new one.
	// The default is 10 minutes; negative is never.
	Remember time.Duration

	State string // the SQLite file; default cfdp/state.db in the user's state folder
	// Private names files that are never sent. The state file and files with a secret key need not be named.
	Private []string
	// Transient is for an entity that does one job and stops. It shares the state file's sequence numbers and history,
	// but neither continues nor leaves behind an open transaction.
	Transient bool

	Allow     []netip.Prefix // if any are given, packets from elsewhere are ignored
	DSCP      int            // the class that packets are marked with, 0 to 63
	NoOffload bool           // do not use segmentation offload

	Logger *slog.Logger // nil logs nothing
	// OnIndication is told what happens, in order and one at a time. While it lags far behind, no PDU is read.
	OnIndication func(Indication)
	// SegmentIndications adds FileSegmentReceived, for each File Data PDU.
	SegmentIndications bool
	// OnFile is given each verified file, one at a time. A file for which it has not returned nil is given again,
	// even after a restart.
	OnFile func(Transaction) error
}

// Local is an entity that this process acts as.
type Local struct {
	ID   uint64
	Name string
	Dir  string
}

// Peer is a remote entity. PDUs that name any other are dropped.
type Peer struct {
	ID       uint64
	Name     string
	Address  netip.AddrPort // default where its last PDU came from
	Dir      string
	Settings *Settings
}

func (p Peer) label() string {
	return cmp.Or(p.Name, strconv.FormatUint(p.ID, 10))
}

// Unlimited is the Rate of a link that is limited only by its receiver, and never below 1 Gbit/s.
const Unlimited = -1

// Settings are how to speak to one peer. Start from DefaultSettings, since 0 means something in most fields.
type Settings struct {
	Class    int  // of transactions that we start: 1 is unacknowledged, 2 acknowledged
	Closure  bool // in class 1, ask the receiver for the outcome
	Checksum Checksum
	CRC      bool // end each PDU in a CRC
	// AckClosure acknowledges a Finished in class 1 too, which Yamcs waits for.
	AckClosure bool

	IDOctets, SequenceOctets int // widths in transactions that we start, 1 to 8
	MaxPDU                   int // bytes, 64 to 65,507

	// Rate is in bits a second, with every header down to Ethernet's, and Delay the least time between a sender's PDUs.
	// With neither, the rate is 10 Mbit/s, and rises during a large class 2 file while the peer says that it keeps up.
	Rate  int64
	Delay time.Duration

	// The limits count repeats. A negative one is no limit.
	EOFTimeout      time.Duration
	EOFLimit        int
	FinishedTimeout time.Duration
	FinishedLimit   int

	ImmediateNAK bool // ask for a gap when it shows, and not only after the EOF
	NAKTimeout   time.Duration
	NAKLimit     int // NAKs in a row that bring nothing; 0 is no limit

	Inactivity time.Duration
	// In class 1, a receiver with gaps and a sender that wants closure wait CheckLimit times CheckTimeout after
	// the EOF.
	CheckTimeout time.Duration
	CheckLimit   int

	KeepAliveInterval time.Duration // between a receiver's Keep Alives; 0 sends none
	KeepAliveLimit    int64         // bytes by which a receiver may lag; 0 is no limit

	KeepIncomplete bool // keep what came of a cancelled file, as "name.incomplete"
	// The handlers of faults at each end. The default is Cancel.
	SenderHandlers, ReceiverHandlers map[Condition]Handler
}

// DefaultSettings returns those of the Yamcs manual, where it has any.
func DefaultSettings() Settings {
	return Settings{
		Class: 2, IDOctets: 2, SequenceOctets: 4, MaxPDU: 512,
		EOFTimeout: 3 * time.Second, EOFLimit: 5, FinishedTimeout: 10 * time.Second, FinishedLimit: 5,
		ImmediateNAK: true, NAKTimeout: 5 * time.Second,
		Inactivity: 10 * time.Second, CheckTimeout: 10 * time.Second, CheckLimit: 5,
	}
}

const (
	minPDU = 64    // holds a NAK with one range, at the greatest widths
	maxPDU = 65507 // what UDP carries
	// maxTimeout keeps sums of timeouts far from overflow.
	maxTimeout = 365 * 24 * time.Hour
)

func checkPDUSize(size int) error {
	if size < minPDU || size > maxPDU {
		return fmt.Errorf("the PDU size is %d; want %d to %d", size, minPDU, maxPDU)
	}
	return nil
}

func checkClass(class int) error {
	if class != 1 && class != 2 {
		return fmt.Errorf("the class is %d; want 1 or 2", class)
	}
	return nil
}

func (s *Settings) check() error {
	timeouts := []time.Duration{s.EOFTimeout, s.FinishedTimeout, s.NAKTimeout, s.Inactivity, s.CheckTimeout}
	switch {
	case min(s.IDOctets, s.SequenceOctets) < 1 || max(s.IDOctets, s.SequenceOctets) > 8:
		return errors.New("IDs and sequence numbers take 1 to 8 bytes")
	case slices.Min(timeouts) <= 0 || slices.Max(timeouts) > maxTimeout:
		return errors.New("every timeout must be above 0 and at most a year")
	case s.Rate < Unlimited || s.Delay < 0 || s.KeepAliveInterval < 0 || s.KeepAliveLimit < 0:
		return errors.New("the rate, the delay and the Keep Alive settings cannot be negative")
	case s.CheckLimit < 1:
		return errors.New("the check limit must be at least 1")
	}
	return cmp.Or(checkClass(s.Class), checkPDUSize(s.MaxPDU), s.Checksum.check(),
		checkHandlers(s.SenderHandlers), checkHandlers(s.ReceiverHandlers))
}

// complete checks a configuration and returns it with its defaults filled in.
func (c Config) complete() (Config, error) {
	if len(c.Locals) == 0 || len(c.Peers) == 0 {
		return c, errors.New("an entity needs an ID of its own and at least one peer")
	}
	if c.MaxIncoming < 0 || c.MaxOutgoing < 0 || c.MaxFileSize < 0 || slices.Contains(c.Terminators, "") {
		return c, errors.New("the limits cannot be negative, nor a terminator empty")
	}
	c.MaxIncoming, c.MaxOutgoing = cmp.Or(c.MaxIncoming, 100), cmp.Or(c.MaxOutgoing, 10)
	c.MaxRenames, c.Remember = cmp.Or(c.MaxRenames, 1000), cmp.Or(c.Remember, 10*time.Minute)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Terminators == nil {
		c.Terminators = []string{"/", ":", `\`}
	}
	c.Locals, c.Peers = slices.Clone(c.Locals), slices.Clone(c.Peers)
	for i := range c.Peers {
		peer := &c.Peers[i]
		peer.Settings = new(*cmp.Or(peer.Settings, c.Settings, new(DefaultSettings())))
		if err := peer.Settings.check(); err != nil {
			return c, fmt.Errorf("peer %s: %w", peer.label(), err)
		}
	}
	return c, cmp.Or(c.checkNames(), c.completeAddresses())
}

// checkNames lets a local entity and a peer share a name, since a Route says which it means.
func (c *Config) checkNames() error {
	var locals, peers []string
	for _, local := range c.Locals {
		locals = append(locals, aliases(local.ID, local.Name)...)
	}
	for _, peer := range c.Peers {
		if slices.ContainsFunc(c.Locals, func(l Local) bool { return l.ID == peer.ID }) {
			return fmt.Errorf("%d is both a local entity and a peer; give each its own ID", peer.ID)
		}
		peers = append(peers, aliases(peer.ID, peer.Name)...)
	}
	return cmp.Or(checkDistinct(locals), checkDistinct(peers))
}

func checkDistinct(all []string) error {
	slices.Sort(all)
	for i := 1; i < len(all); i++ {
		if all[i] == all[i-1] {
			return fmt.Errorf("two entities are called %s; give each its own ID and name", all[i])
		}
	}
	return nil
}

// aliases are what an entity may be called by.
func aliases(id uint64, name string) []string {
	number := strconv.FormatUint(id, 10)
	return slices.Compact([]string{number, cmp.Or(name, number)})
}

func (c *Config) completeAddresses() error {
	c.Listen = netip.AddrPortFrom(c.Listen.Addr().Unmap(), c.Listen.Port())
	for i := range c.Peers {
		peer := &c.Peers[i]
		address := peer.Address.Addr().Unmap()
		peer.Address = netip.AddrPortFrom(address, peer.Address.Port())
		switch {
		case !address.IsValid():
		case peer.Address.Port() == 0 || address.IsUnspecified() || address.IsMulticast():
			return fmt.Errorf("peer %s is at %v; want one machine's address and a port", peer.label(), peer.Address)
		case !c.Listen.Addr().IsValid():
			c.Listen = netip.AddrPortFrom(c.defaultAddress(address), c.Listen.Port())
		case address.Is6() != c.Listen.Addr().Is6():
			return fmt.Errorf("peer %s is at %v, which %v cannot reach; use one IP version",
				peer.label(), peer.Address, c.Listen)
		}
	}
	return nil
}

// defaultAddress keeps an entity off the network if all of its peers are on this machine.
func (c *Config) defaultAddress(like netip.Addr) netip.Addr {
	switch {
	case !slices.ContainsFunc(c.Peers, func(p Peer) bool { return !p.Address.Addr().IsLoopback() }):
		return like
	case like.Is6():
		return netip.IPv6Unspecified()
	}
	return netip.IPv4Unspecified()
}
