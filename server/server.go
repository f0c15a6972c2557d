package server

import (
	"cmp"
	"database/sql"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/jobs"
	"github.com/coherentcast/cfdp/internal/disk/secrets"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/nakagg"
	"github.com/coherentcast/cfdp/ticket"
)

// Server is a running sender. Its methods are safe for concurrent use.
type Server struct {
	config    Config
	network   udp.Network
	sockets   *sockets
	db        *sql.DB
	catalogue *ticket.Catalogue
	secrets   *secrets.Guard

	wake     loop.Bell
	windows  chan *nakagg.Window
	folders  chan folderRequest
	lists    chan listRequest
	receipts *loop.Queue[Receipt]
	stopped  chan struct{}

	queue       *jobs.Queue
	api         *api.API
	socket      *api.Socket
	site        site
	stopPruning func()

	mu      sync.Mutex
	engine  *engine
	closing bool
	failure error
}

// Start opens the sockets, the folder and the state file, and serves until Close.
func Start(config Config) (*Server, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Server{
		config: config, wake: loop.NewBell(), windows: make(chan *nakagg.Window, 1), lists: make(chan listRequest, 64),
		folders: make(chan folderRequest, 1024), receipts: loop.NewQueue[Receipt](), stopped: make(chan struct{}),
	}
	aggregator, err := s.open()
	if err == nil {
		err = s.listenHTTP()
	}
	if err == nil {
		err = s.openQueue()
	}
	if err != nil {
		s.release()
		return nil, err
	}
	if s.catalogue != nil {
		s.engine.open, s.engine.onList, s.engine.onFolder = s.catalogue.Open, s.queueList, s.queueFolder
	}
	if config.OnReceipt != nil {
		s.engine.onReceipt, s.engine.untold = s.receipts.Put, s.receipts.Len
	}
	s.stopPruning = s.keepPruning()
	s.serveHTTP()
	go s.run(aggregator)
	return s, nil
}

func (s *Server) open() (aggregator *nakagg.Aggregator, err error) {
	c := &s.config
	s.network, err = udp.FindNetwork(c.Interface, c.Group, c.Port, c.DataPort)
	if err != nil {
		return nil, err
	}
	s.engine = newEngine(c.Logger)
	err = s.engine.addFormats(c, s.network)
	if err != nil {
		return nil, err
	}
	if c.State == "" {
		c.State, err = store.DefaultPath()
		if err != nil {
			return nil, err
		}
	}
	private := secrets.Config{State: c.State, Private: c.Private, Shared: c.Key, Signing: c.Sign}
	if c.HTTP != nil {
		private.Private = append(slices.Clip(c.Private), c.HTTP.KeyFile)
	}
	s.secrets = secrets.New(private)
	s.sockets, err = openSockets(c, s.network, s.engine)
	if err != nil {
		return nil, err
	}
	if c.Dir != "" {
		host, _ := os.Hostname() // it only keeps tickets apart
		identity := fmt.Sprint(host, s.network.Interfaces[0].HardwareAddr, s.engine.formats[0].port)
		s.catalogue, err = ticket.OpenCatalogue(c.Dir, identity)
		if err != nil {
			return nil, err
		}
		s.catalogue.Filter = s.secrets.Check
		if c.State != store.Memory && s.catalogue.WouldOffer(c.State) {
			return nil, fmt.Errorf("the state file %s is under the served folder, where clients could fetch it; name another with --state", c.State)
		}
	}
	return s.openState()
}

func (s *Server) release() {
	s.site.close()
	if s.socket != nil {
		s.socket.Close()
	}
	if s.queue != nil {
		s.queue.Close()
	}
	if s.stopPruning != nil {
		s.stopPruning()
	}
	if s.sockets != nil {
		s.sockets.close()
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
	s.mu.Lock()
	defer s.mu.Unlock()
	var places []string
	for l := range s.engine.lanes() {
		places = append(places, fmt.Sprintf("%v on %v", l.to.Address, l.to.Interface))
	}
	return strings.Join(slices.Compact(places), ", ")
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
