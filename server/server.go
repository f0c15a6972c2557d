package server

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/ticket"
)

// Server is a running sender. Its methods are safe for concurrent use.
type Server struct {
	config  Config
	network udp.Network                // as it was at the start
	wires   []sender.Wire              // pushes go on the first
	pushCut atomic.Pointer[ticket.Cut] // follows the interfaces' MTUs
	secrets *secrets.Guard

	engine    sharedEngine
	sockets   *sockets // only the goroutine that follows the interfaces replaces them
	moved     *move    // for the goroutine that sends, under the engine's lock
	outlets   outlets
	blockages blockages
	watcher   udp.Watcher
	state     *stateFile
	claim     io.Closer // on the default state file, or nil
	lister    *lister   // nil if no folder is served
	queue     queue
	site      site

	receipts   *loop.Queue[sender.Receipt] // for Config.OnReceipt
	complaints loop.Throttle               // of the goroutine that follows the interfaces
	stopped    chan struct{}
}

// Start opens the sockets, the folder and the state file, and serves until Close.
func Start(config Config) (*Server, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Server{config: config, receipts: loop.NewQueue[sender.Receipt](), stopped: make(chan struct{})}
	for _, step := range []func() error{s.openNetwork, s.openFolder, s.openEngine, s.listenHTTP, s.openQueue} {
		if err := step(); err != nil {
			s.release()
			return nil, err
		}
	}
	s.state.startPruning(config.Retain)
	s.serveHTTP()
	s.watcher = udp.Watch()
	go s.run()
	return s, nil
}

func (s *Server) openNetwork() (err error) {
	c := &s.config
	s.network, err = udp.FindNetwork(udp.Choice{
		Interfaces: c.Interface, Group: c.Group, Port: c.Port, DataPort: c.DataPort, Patient: c.Dir != "",
	})
	if err != nil {
		return err
	}
	s.wires, err = chooseWires(c, s.network)
	if err != nil {
		return err
	}
	s.pushCut.Store(&s.wires[0].Cut)
	for _, i := range s.network.Interfaces {
		if !i.Addressed() {
			c.Logger.Warn("an interface is down or has no address, and is used once that changes", "interface", i.Name)
		}
	}
	s.sockets, err = openSockets(c, s.network, s.wires)
	s.outlets = outlets{sockets: s.sockets, dataPort: s.network.Data.Port(), blockages: &s.blockages, logger: c.Logger}
	s.blockages.to, s.blockages.chosen = s.network.Data.Addr(), c.Interface != "" || c.Group.IsLoopback()
	s.blockages.noteInterfaces(s.network.Interfaces)
	return err
}

// openFolder settles what is offered, and what is never sent.
func (s *Server) openFolder() (err error) {
	c := &s.config
	if c.State == "" {
		c.State, s.claim, err = store.ClaimDefault()
		if err != nil {
			return err
		}
	}
	private := secrets.Config{State: c.State, Private: c.Private, Shared: c.Key, Signing: c.Sign}
	if c.HTTP != nil {
		private.Private = append(slices.Clip(c.Private), c.HTTP.KeyFile)
	}
	s.secrets = secrets.New(private)
	if c.Dir == "" {
		return nil
	}
	host, _ := os.Hostname() // it only keeps tickets apart
	identity := fmt.Sprint(host, s.network.Interfaces[0].HardwareAddr, s.wires[0].Port)
	catalogue, err := ticket.OpenCatalogue(c.Dir, identity)
	if err != nil {
		return err
	}
	catalogue.Filter = s.secrets.Check
	s.lister = newLister(catalogue, &s.engine)
	if c.State != store.Memory && catalogue.WouldOffer(c.State) {
		return fmt.Errorf("the state file %s is under the served folder, where clients could fetch it; "+
			"name another with --state", c.State)
	}
	return nil
}

func (s *Server) openEngine() (err error) {
	c := &s.config
	s.engine.wake = loop.NewBell()
	config := sender.Config{
		Wires: s.wires, Ceiling: float64(c.Rate) / 8, PacketGap: c.PacketDelay, NoPacking: c.NoCompression,
		Group: s.network.OwnGroup(), Allow: c.Allow, Logger: c.Logger, Full: s.outlets.full, Rank: udp.Rank,
		Announce:   c.Announce.Unmap(),
		Background: ticket.Background{Go: func(work func()) { go work() }, Wake: s.engine.wake.Ring},
	}
	if s.lister != nil {
		config.Served = s.lister
	}
	if c.OnReceipt != nil {
		config.OnReceipt, config.Untold = s.receipts.Put, s.receipts.Len
	}
	s.engine.engine = sender.New(config)
	for _, i := range s.network.Interfaces {
		s.addLanes(i)
	}
	s.state, err = openStateFile(c.State, &s.engine, c.Logger)
	return err
}

// addLanes has every wire send on an interface.
func (s *Server) addLanes(i *udp.Interface) {
	s.engine.change(func(e *sender.Engine, now time.Time) {
		for place, w := range s.wires {
			e.AddLane(now, place, dataDestination(&s.config, s.network, w, i))
		}
	})
}

func (s *Server) release() {
	s.site.close()
	s.queue.close()
	if s.sockets != nil {
		s.sockets.close()
	}
	if s.state != nil {
		s.state.close()
	}
	if s.claim != nil {
		s.claim.Close()
	}
}

// Close stops the server, ending any push with ErrClosed. It returns the failure that stopped it sooner, if one did.
func (s *Server) Close() error {
	s.engine.stop(nil)
	<-s.stopped
	if s.engine.closingCleanly() {
		return nil
	}
	return s.engine.stopped()
}

// Done is closed when the server has stopped, by Close or by a failure that Close then returns.
func (s *Server) Done() <-chan struct{} {
	return s.stopped
}

// String says where the server sends.
func (s *Server) String() string {
	var places []string
	for _, to := range s.engine.snapshot().Destinations {
		places = append(places, fmt.Sprintf("%v on %v", to.Address, to.Interface))
	}
	return strings.Join(slices.Compact(places), ", ")
}

// Transfers returns the state of every open ticket, oldest first.
func (s *Server) Transfers() []Status {
	var all []Status
	for _, t := range s.engine.snapshot().Transfers {
		all = append(all, Status(t.Status))
	}
	return all
}
