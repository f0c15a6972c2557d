// Package client receives files: Get asks a server for one, Listen takes what is pushed, and List shows what
// servers offer. A file has its final name only once it is whole, verified and synced.
//
// The package needs no cgo.
package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/names"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/sink"
	"github.com/coherentcast/cfdp/internal/wire"
)

// Errors that callers may want to tell apart, with errors.Is.
var (
	ErrNoServer   = receiver.ErrNoServer
	ErrNoSuchName = receiver.ErrNoSuchName
	ErrStalled    = receiver.ErrStalled // nothing new arrived for Config.Timeout
	ErrUntrusted  = receiver.ErrUntrusted
	ErrSkipped    = receiver.ErrSkipped // the file exists, and OnExists is Skip
)

const (
	defaultTimeout  = 30 * time.Second
	defaultPatience = 3 * time.Second
)

// Config says where to find senders and how to behave. The zero value works on most networks.
type Config struct {
	Server    string     // host or host:port to ask; empty finds servers by multicast
	Interface string     // names or addresses, with commas between; empty is every one that can multicast
	Group     netip.Addr // default 239.255.12.35
	Port      uint16     // the servers' control port, default 6120
	DataPort  uint16     // default 6121
	NoOffload bool       // do not let the kernel merge packets
	// Source is the one sender to hear, which a source-specific group (232/8, ff3x::) needs. The default there is Server.
	Source netip.Addr
	// ReadBuffer is the octets of socket buffer to ask for, by default 4 MiB. The system may grant less.
	ReadBuffer int

	Wire string // "native", which is the default; "rfc1235" for Get; or "cftp" for Listen
	// Concentrator is a host or host:port to send requests and receipts to, for as long as it answers.
	Concentrator string
	Classic      Classic

	// Key is the text of a shared key, with which every packet is encrypted. Trust is the text of public keys, one
	// a line: only what one of them has signed is taken. 'cfdpsrv keygen' makes both. They need the native wire.
	Key, Trust string

	// Timeout is how long to go without progress, or without an answer from any server.
	// The default is 30 seconds for the one and 3 for the other.
	Timeout time.Duration
	// Name is what senders' reports call this machine. The default is its host name.
	Name string
	// SimulatedLoss is the share of arriving packets to throw away, for rehearsals.
	SimulatedLoss float64

	Logger *slog.Logger // nil logs nothing
	// OnEvent is told what happens to each file. Calls come one at a time, and reception goes on meanwhile.
	OnEvent func(Event)
}

// Classic holds the settings of the RFC 1235 and CFTP wires. Zero leaves each at its default.
type Classic struct {
	// The time-outs, numbered as each specification numbers them. RFC 1235: how long to listen before a full request,
	// the silence before a partial request, and when to repeat that; 100 ms each. CFTP: the silence before
	// a request and when to repeat it, 300 ms each; and when to give up, which is Config.Timeout.
	Timeout1, Timeout2, Timeout3 time.Duration

	Retries int  // CFTP: rounds of requests before giving up, default 50
	TCP     bool // CFTP: send requests over TCP, as is always done to a concentrator
}

// EventKind says what an Event reports.
type EventKind string

// The kinds of event. Later releases may add more.
const (
	Ready    EventKind = "ready" // Listen can hear senders
	Started  EventKind = "start"
	Progress EventKind = "progress"
	Done     EventKind = "done" // the verified file is in place
	Skipped  EventKind = "skipped"
	Failed   EventKind = "failed"
)

// Event is news about one file.
type Event struct {
	Kind EventKind
	File
	Err error // with Failed and Skipped
}

// File describes a file that is being received, or has been.
type File struct {
	Name      string // as the sender gave it
	Path      string // on this machine; set once it is there
	Folder    bool
	Size      int64 // -1 for a stream that has not ended
	UpToDate  bool  // what was at Path was the same already
	LeftOut   int   // hidden and special files that the sender did not put in a folder
	Received  int64
	Ticket    uint32
	Meta      map[string]string // from the sender
	Server    netip.AddrPort
	Elapsed   time.Duration
	Loss      float64 // the share of packets that did not arrive, where the sender polls
	Unicast   bool    // the group's packets did not arrive, so it came by unicast
	Kept      bool    // it failed, and what had come is kept for the next try
	HostDrops int     // packets that reached this machine and were dropped in it
}

// Get fetches a file or a folder into dest, which may be a disk. If dest is empty or ends in a slash, it goes there
// under the last part of its name, as a file does into any folder. What is there already is replaced, once the new
// is verified, and only what differs from it is sent.
func Get(ctx context.Context, config Config, name, dest string) (File, error) {
	name = cleanName(name)
	return get(ctx, config, name, func() (destination, error) {
		return toPath(ctx, dest, func(*wire.Ticket) string { return path.Base(name) }, sink.Replace, bounds{}, config.Wire == "rfc1235")
	})
}

// GetTo fetches a file, and writes it to w in order and in bounded memory. Each part is verified before it is written.
// After an error, w may have had the first part of the file.
func GetTo(ctx context.Context, config Config, name string, w io.Writer) (File, error) {
	return get(ctx, config, cleanName(name), func() (destination, error) { return toWriter(ctx, w, config.Wire == "rfc1235"), nil })
}

func cleanName(name string) string {
	return strings.TrimSuffix(strings.TrimPrefix(filepath.ToSlash(name), "./"), "/")
}

func get(ctx context.Context, config Config, name string, open func() (destination, error)) (File, error) {
	if err := names.Check(name); err != nil {
		return File{}, err
	}
	s, err := openSession(config, getting)
	if err != nil {
		return File{}, err
	}
	defer s.close()
	to, err := open()
	if err != nil {
		return File{}, err
	}
	defer to.close() //nolint:errcheck // what was written has been synced, or has gone down a pipe
	s.receiver.LimitMemory(to.memory)

	var got File
	s.accept = func(t *wire.Ticket) (place, error) {
		if slices.ContainsFunc(s.receiver.Transfers(), (*receiver.Transfer).PassedOn) {
			return nil, receiver.ErrSuperseded
		}
		return to.place(t), nil
	}
	s.ended = func(t *receiver.Transfer, file File, err error) {
		// A new version takes the old one's place, unless some of that has gone down a pipe, or none will come.
		if got = file; !errors.Is(err, receiver.ErrSuperseded) || t.PassedOn() || t.Ticket().Push {
			s.finish(err)
		}
	}
	s.ask(name, func(_ []receiver.Offer, err error) { s.finish(err) })
	if err := s.run(ctx); err != nil {
		if err = s.advise(err); got.Kept && ctx.Err() == nil {
			err = fmt.Errorf("%w; what has come is kept for the next try", err)
		}
		return got, fmt.Errorf("%s: %w", name, err)
	}
	return got, nil
}

// OnExists says what Listen does when a file's name is taken.
type OnExists int

// The choices. Rename gives the new file a numbered name, such as "notes (1).txt".
const (
	Rename  = OnExists(sink.Rename)
	Replace = OnExists(sink.Replace)
	Skip    = OnExists(sink.Skip)
)

// ListenOptions says what Listen takes.
type ListenOptions struct {
	Count    int  // return after this many pushes; 0 goes on until the context ends
	Silent   bool // send nothing at all
	OnExists OnExists
	// MaxSize and MaxFiles bound what strangers can send: by default 4 TiB a file and 100,000 files.
	// A file is also refused if it would leave under 2% of the disk, or 1 GiB if that is less.
	MaxSize  int64
	MaxFiles int
	// History is the file that holds when the newest signed push of each name was made, so that an older one
	// cannot be played again. The default is in the user's state folder. It is used only with Config.Trust.
	History string
	// Match takes only pushes whose metadata fits every pattern here, with *, ? and [...] as in a shell.
	// The key "name" stands for the file's name.
	Match map[string]string
	// OnDelivery is called with each push once it is in place, one at a time. The sender's receipt waits for it,
	// and reports its error.
	OnDelivery func(context.Context, File) error
}

// Listen receives pushed files into a folder, which it makes if need be. With a Count it returns
// the first failure; without one, failures go to OnEvent and it carries on.
func Listen(ctx context.Context, config Config, dir string, options ListenOptions) error {
	return listen(ctx, config, options, dir, func(l *listener) (err error) {
		l.root, err = sink.OpenFolder(dir)
		l.to.close = l.root.Close
		return err
	})
}

// ListenInto receives one push into a path, which may be a disk, as Get would.
func ListenInto(ctx context.Context, config Config, dest string, options ListenOptions) error {
	options.Count = 1
	return listen(ctx, config, options, dest, func(l *listener) (err error) {
		base := func(t *wire.Ticket) string { return path.Base(t.Name) }
		l.to, err = toPath(ctx, dest, base, sink.OnExists(options.OnExists), l.bounds(), options.Silent || config.Wire == "cftp")
		return err
	})
}

// ListenTo writes pushes to w as GetTo does, one after the other: Count of them, or else one. It ends at the first failure.
func ListenTo(ctx context.Context, config Config, w io.Writer, options ListenOptions) error {
	options.Count = max(options.Count, 1)
	return listen(ctx, config, options, "-", func(l *listener) error {
		l.to = toWriter(ctx, w, options.Silent || config.Wire == "cftp")
		return nil
	})
}

func listen(ctx context.Context, config Config, options ListenOptions, where string, open func(*listener) error) error {
	l := &listener{options: options, carousel: map[string]string{}}
	role := listening
	if options.Silent {
		role = overhearing
	}
	err := l.compile()
	if err == nil {
		l.session, err = openSession(config, role)
	}
	if err != nil {
		return err
	}
	defer l.session.close()
	if err := open(l); err != nil {
		return err
	}
	defer l.to.close() //nolint:errcheck // what was written has been synced, or has gone down a pipe
	l.session.receiver.LimitMemory(l.to.memory)
	if config.Trust != "" {
		if l.history, err = openHistory(options.History, where); err != nil {
			return err
		}
	}
	return l.run(ctx)
}

// Entry is a file that a server offers.
type Entry struct {
	Name     string
	Size     int64
	Modified time.Time
	Server   netip.AddrPort
}

// List returns what the servers offer, in order of name.
func List(ctx context.Context, config Config) ([]Entry, error) {
	s, err := openSession(config, listing)
	if err != nil {
		return nil, err
	}
	defer s.close()
	var entries []Entry
	s.ask("", func(offers []receiver.Offer, err error) {
		for _, o := range offers {
			entries = append(entries, Entry{o.Name, o.Size, o.Modified, o.Server})
		}
		s.finish(err)
	})
	if err := s.run(ctx); err != nil {
		return nil, s.advise(err)
	}
	slices.SortStableFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	return entries, nil
}
