package client

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/sink"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/receiver"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	progressEvery = 200 * time.Millisecond
	// maxOneWay is how many small files may wait for a disk that pauses. Each then takes a few descriptors.
	maxOneWay, filesPerTransfer, reservedFiles = 4096, 4, 24
)

var (
	errStopped   = errors.New("the receiver was stopped")
	errRelayDown = errors.New("the concentrator does not answer, so requests go to the sender")
)

// warning is an event that goes to the log.
const warning EventKind = "warning"

// note is what the goroutine that tells the caller has to do next: an event, or else something to run.
type note struct {
	Event
	run func()
}

// session runs a receiver on real sockets, the real clock and a real disk. One goroutine reads each socket,
// one does the disk's work and one tells the caller of events, so that neither of the last two can stall a read.
type session struct {
	config   Config
	link     *link
	tasks    *loop.Queue[*receiver.Task]
	events   *loop.Queue[note]
	wake     loop.Bell
	routines sync.WaitGroup

	// These are what Get and Listen differ in. They run under mu, and the first two only for a listener.
	wants  func(*wire.Ticket) bool
	had    func(*wire.Ticket) (wire.ReceiverID, bool)
	accept func(*wire.Ticket, netip.AddrPort) (*hookedPlace, error)
	ended  func(*receiver.Transfer, File, error)
	// readdressed, if set, is told under mu that this machine's addresses may have changed.
	readdressed func()

	machine     func() string // udp.MachineKey, worked out once
	destination string        // empty for a pipe
	// keepsAll says that the sender cannot be asked to keep to a pipe's window, so all that comes must be kept.
	keepsAll bool

	mu       sync.Mutex
	identity identity // zero until it is needed
	receiver *receiver.Receiver
	random   *rand.Rand
	started  map[uint32]time.Time // by ticket
	warned   loop.Throttle
	finished bool
	result   error
}

func openSession(config Config, as role, inOrder bool) (*session, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Name == "" {
		config.Name, _ = os.Hostname() // a receipt has the address as well
	}
	codec, timers, err := chooseWire(&config, as)
	if err != nil {
		return nil, err
	}
	silent := as == listeningSilently
	link, err := openLink(config, codec, as)
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	cryptorand.Read(seed[:])
	s := &session{
		config: config, link: link,
		tasks: loop.NewQueue[*receiver.Task](), events: loop.NewQueue[note](), wake: loop.NewBell(),
		random: rand.New(rand.NewChaCha8(seed)), started: map[uint32]time.Time{},
		machine:  sync.OnceValue(func() string { return udp.MachineKey(config.Name) }),
		keepsAll: silent || !codec.Traits().HasPolls(),
	}
	s.receiver = receiver.New(receiver.Config{
		Host: s, Codec: codec, Random: s.random, Name: config.Name, Started: loop.Now(),
		InOrder: inOrder, Silent: silent, Timeout: cmp.Or(config.Timeout, defaultTimeout), SocketRoom: link.data.Room(),
		Group: link.network.OwnGroup(), Relay: link.relay(), Classic: timers,
		SlowDecoding: !fec.IsFast(), MemoryToSpare: hasMemoryToSpare(),
		MaxOneWay: min(max((disk.OpenFileLimit()-reservedFiles)/filesPerTransfer, 1), maxOneWay),
	})
	return s, nil
}

func (s *session) close() {
	s.identity.release()
	s.link.close()
}

func (s *session) ask(name string, done func([]receiver.Offer, error)) {
	s.receiver.Ask(loop.Now(), receiver.Query{
		Name: name, OneServer: s.link.server.IsValid(),
		Timeout: cmp.Or(s.config.Timeout, defaultQueryTimeout), Done: done,
	})
}

// finish sets the result. The session ends once the receiver has tidied up and sent its receipts.
func (s *session) finish(result error) {
	if !s.finished {
		s.finished, s.result = true, result
		s.wake.Ring()
	}
}

func (s *session) notify(e Event) {
	if s.config.OnEvent != nil {
		s.events.Put(note{Event: e})
	}
}

func (s *session) afterEvents(run func()) {
	s.events.Put(note{run: run})
}

// run starts the goroutines, and runs the timers until the session is over.
func (s *session) run(ctx context.Context) error {
	routines := &s.routines
	for _, conn := range s.link.conns() { // taken before any reader can add one
		routines.Go(func() { s.read(conn) })
	}
	s.followNetwork()
	routines.Go(s.work)
	routines.Go(func() {
		for e := range s.events.All() {
			switch {
			case e.run != nil:
				e.run()
			case e.Kind == warning:
				s.config.Logger.Warn(e.Err.Error())
			default:
				s.config.OnEvent(e.Event)
			}
		}
	})
	defer context.AfterFunc(ctx, s.wake.Ring)()

	var progressAt time.Time
	for {
		deadline, over := s.step(ctx, &progressAt)
		if over {
			break
		}
		s.wake.Wait(deadline)
	}
	s.link.close()
	s.tasks.Close()
	s.events.Close()
	routines.Wait()
	return s.result
}

// followNetwork keeps the link on the interfaces that the machine has, until it is closed.
func (s *session) followNetwork() {
	f := follower{
		opened: func(added stack) {
			s.routines.Go(func() { s.read(added.data) })
			if added.control != nil && added.control != added.data {
				s.routines.Go(func() { s.read(added.control) })
			}
		},
		changed: func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.readdressed != nil {
				s.readdressed()
			}
		},
		warn: func(err error) {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.Warn(err)
		},
	}
	if !s.link.broadcast { // that wire has only IPv4
		f.open = s.link.openStack
	}
	s.link.membership.keep(f)
}

// step does what is due, and returns when to call it again.
func (s *session) step(ctx context.Context, progressAt *time.Time) (deadline time.Time, over bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := loop.Now()
	if ctx.Err() != nil && !s.receiver.Committing() {
		s.finish(context.Cause(ctx))
	}
	if s.finished {
		s.receiver.Stop(now, errStopped)
	}
	deadline = s.receiver.Tick(now)
	if s.receiver.RelayDown() {
		s.Warn(errRelayDown)
	}
	if len(s.receiver.Transfers()) > 0 {
		if !now.Before(*progressAt) {
			*progressAt = now.Add(progressEvery)
			s.reportProgress()
		}
		if progressAt.Before(deadline) {
			deadline = *progressAt
		}
	}
	return deadline, s.finished && s.receiver.Settled()
}

func (s *session) reportProgress() {
	if s.events.Len() > 0 {
		return // the caller is behind, and old progress is of no use to it
	}
	for _, t := range s.receiver.Transfers() {
		if !placeOf(t).announces || !s.receiver.Committing() {
			s.notify(Event{Kind: Progress, File: s.describe(t)})
		}
	}
}

// work does the receiver's tasks, in order: decoding, hashing and the disk.
func (s *session) work() {
	var worker receiver.Worker
	for task := range s.tasks.All() {
		worker.Do(task)
		s.mu.Lock()
		sooner := s.receiver.Done(loop.Now(), task)
		s.mu.Unlock()
		if sooner {
			s.wake.Ring()
		}
	}
}

func fileOf(t *wire.Ticket, server netip.AddrPort) File {
	file := File{
		Name: t.Name, Folder: t.Kind == wire.Folder, Size: t.Layout.Size,
		Ticket: t.Number, Server: server, Meta: t.Meta,
	}
	if t.Open {
		file.Size = -1
	}
	return file
}

// announceDone tells of a file that is in place, ahead of the end of its transfer. It is for the worker to call.
func (s *session) announceDone(ticket uint32, p sink.Place) File {
	s.mu.Lock()
	defer s.mu.Unlock()
	transfers := s.receiver.Transfers()
	at := slices.IndexFunc(transfers, func(t *receiver.Transfer) bool { return t.Ticket().Number == ticket })
	file := s.describe(transfers[at])
	addDelivery(&file, p.Delivery())
	s.notify(Event{Kind: Done, File: file})
	return file
}

func (s *session) describe(t *receiver.Transfer) File {
	ticket := t.Ticket()
	file := fileOf(ticket, t.Server())
	file.Received, file.Loss, file.HostDrops = t.Progress(), t.Loss(), int(s.receiver.HostDrops())
	file.Unicast, file.Kept = t.Unicast() != "", t.Kept()
	if started, ok := s.started[ticket.Number]; ok {
		file.Elapsed = time.Since(started)
	}
	return file
}

// advise adds the next step to the errors that the protocol can only name.
func (s *session) advise(err error) error {
	switch {
	case errors.Is(err, ErrNoServer):
		return fmt.Errorf("%w %s", err, s.link.searchAdvice())
	case errors.Is(err, ErrNoSuchName):
		return fmt.Errorf("%w; 'cfdpcln ls' shows what is offered", err)
	case errors.Is(err, ErrStalled):
		return fmt.Errorf("%w; check that the sender is running, and that multicast to %v reaches this machine",
			err, s.link.network.Data)
	}
	return err
}
