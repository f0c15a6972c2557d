package server

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/broadcast"
	"github.com/coherentcast/cfdp/internal/names"
	"github.com/coherentcast/cfdp/internal/queue"
	"github.com/coherentcast/cfdp/internal/store"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// maxParity is where a stripe has shrunk to 23 blocks.
const maxParity = 10

// Server is a running sender. Its methods are safe for concurrent use.
type Server struct {
	config    Config
	network   udp.Network
	sockets   *sockets
	db        *sql.DB
	catalogue *ticket.Catalogue

	wake     queue.Bell
	windows  chan *nakagg.Window
	lists    chan listRequest
	receipts *queue.Queue[Receipt]
	stopped  chan struct{}

	mu      sync.Mutex
	engine  *engine
	closing bool
	failure error
}

// Start opens the sockets, the folder and the state file, and serves until Close.
func Start(config Config) (*Server, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Server{
		config: config, wake: queue.NewBell(), windows: make(chan *nakagg.Window, 1), lists: make(chan listRequest, 64),
		receipts: queue.New[Receipt](), stopped: make(chan struct{}),
	}
	aggregator, err := s.open()
	if err != nil {
		s.release()
		return nil, err
	}
	s.engine = newEngine(new(native.Codec), config.Logger)
	for _, i := range s.network.Interfaces {
		s.engine.addLane(udp.Destination{Address: s.network.Data, Interface: i}, config.Rate)
	}
	if s.catalogue != nil {
		s.engine.open, s.engine.onList = s.catalogue.Open, s.queueList
	}
	if config.OnReceipt != nil {
		s.engine.onReceipt = s.receipts.Put
	}
	go s.run(aggregator)
	return s, nil
}

func (s *Server) open() (aggregator *nakagg.Aggregator, err error) {
	c := &s.config
	if s.network, err = udp.FindNetwork(c.Interface, c.Group, c.Port, c.DataPort); err != nil {
		return nil, err
	}
	if c.BlockSize, err = blockSize(c.BlockSize, s.network.Interfaces); err != nil {
		return nil, err
	}
	if c.State == "" {
		if c.State, err = store.DefaultPath(); err != nil {
			return nil, err
		}
	}
	if s.sockets, err = openSockets(c, s.network); err != nil {
		return nil, err
	}
	if c.Dir != "" {
		host, _ := os.Hostname() // it only keeps tickets apart
		cut := ticket.Cut{BlockSize: c.BlockSize, StripeBlocks: broadcast.StripeBlocks(false, 0)}
		identity := fmt.Sprint(host, s.network.Interfaces[0].HardwareAddr, s.sockets.main.Port())
		if s.catalogue, err = ticket.OpenCatalogue(c.Dir, cut, identity); err != nil {
			return nil, err
		}
		if c.State != store.Memory && s.catalogue.WouldOffer(c.State) {
			return nil, fmt.Errorf("the state file %s is under the served folder, where clients could fetch it; name another with --state", c.State)
		}
	}
	if s.db, err = store.Open(c.State); err != nil {
		return nil, err
	}
	return nakagg.New(s.db)
}

func (s *Server) release() {
	if s.sockets != nil {
		s.sockets.close()
	}
	if s.catalogue != nil {
		s.catalogue.Close()
	}
	if s.db != nil {
		s.db.Close()
	}
}

// Close stops the server, ending any push with ErrClosed. It returns the failure that stopped it sooner, if one did.
func (s *Server) Close() error {
	s.stop(nil)
	<-s.stopped
	return s.failure
}

func (s *Server) stop(failure error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closing {
		s.closing, s.failure = true, failure
		s.engine.shutDown(time.Now(), cmp.Or(failure, ErrClosed))
		s.wake.Ring()
	}
}

// Done is closed when the server has stopped, by Close or by a failure that Close then returns.
func (s *Server) Done() <-chan struct{} {
	return s.stopped
}

// String says where the server sends.
func (s *Server) String() string {
	return fmt.Sprintf("%v on %s", s.network.Data, udp.Describe(s.network.Interfaces))
}

// Transfers returns the state of every open ticket, oldest first.
func (s *Server) Transfers() []Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	var all []Status
	for _, j := range s.engine.jobs {
		all = append(all, j.status(now))
	}
	return all
}

// Push is a file that is being pushed.
type Push struct {
	server *Server
	job    *job
	done   chan struct{}
	result Result
	err    error
}

// Push opens a file and queues it. Files are sent in the order in which they were pushed.
func (s *Server) Push(path string, options PushOptions) (*Push, error) {
	file, err := openPush(path, options, s.config.BlockSize)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		file.Close()
		return nil, cmp.Or(s.failure, ErrClosed)
	}
	p := &Push{server: s, done: make(chan struct{})}
	p.job = s.engine.push(time.Now(), file, options, func(result Result, err error) {
		p.result, p.err = result, err
		close(p.done)
	})
	s.wake.Ring()
	return p, nil
}

// CheckPush reports what would keep a file from being pushed, without sending anything.
func CheckPush(path string, options PushOptions) error {
	file, err := openPush(path, options, defaultBlockSize)
	if err != nil {
		return err
	}
	return file.Close()
}

func openPush(path string, options PushOptions, blockSize int) (*ticket.File, error) {
	switch {
	case !(options.Parity >= 0 && options.Parity <= maxParity):
		return nil, fmt.Errorf("parity of %g%% is outside 0 to %d%%; for more, repeat the passes", 100*options.Parity, 100*maxParity)
	case options.OneWay && (options.Expect > 0 || options.Gather > 0):
		return nil, fmt.Errorf("a one-way push hears nobody, so it can neither expect nor gather receivers")
	}
	name := cmp.Or(options.Name, filepath.Base(path))
	cut := ticket.Cut{BlockSize: blockSize, StripeBlocks: broadcast.StripeBlocks(options.OneWay, options.Parity)}
	file, err := ticket.OpenPush(path, name, cut)
	if err == nil && names.Hidden(name) {
		file.Close()
		return nil, fmt.Errorf("cannot send %s: listeners refuse hidden names; give it another with --name", path)
	}
	return file, err
}

// Wait returns when the push has ended. If the context ends first, the push is cancelled.
// The result is filled in also where there is an error.
func (p *Push) Wait(ctx context.Context) (Result, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
		s := p.server
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.engine.byTicket[p.job.file.Ticket().Number] == p.job {
			s.engine.abort(time.Now(), p.job, fmt.Errorf("%w: %w", ErrClosed, context.Cause(ctx)))
			s.wake.Ring()
		}
	}
	return p.result, p.err
}
