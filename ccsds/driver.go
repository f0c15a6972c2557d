package ccsds

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
)

const (
	socketBuffer = 16 << 20
	// minOffloadRate is 100 Mbit/s. Below it each PDU is sent on its own, so that a capture on this machine shows
	// separate packets.
	minOffloadRate = 100e6 / 8
	// maxWaitingIndications is how many indications may wait before reading pauses.
	maxWaitingIndications = 4096
	// onFileRetry is how soon OnFile is given a file that it failed on.
	onFileRetry = 10 * time.Second
)

// realStorage does not make the engine wait while a file is synced.
var realStorage = storage{startSync: syncInBackground, syncDir: disk.SyncDir, freeSpace: disk.FreeSpace}

func syncInBackground(file *os.File) <-chan error {
	done := make(chan error, 1)
	go func() { done <- file.Sync() }()
	return done
}

// driver runs an engine on a real socket and clock. It has a goroutine each for sending, for reading, for
// Config.OnIndication and for Config.OnFile.
type driver struct {
	conn *udp.Conn

	mu      sync.Mutex // guards the engine and closing
	engine  *engine
	closing bool

	work, arrivals loop.Bell // wake the goroutines that send and that call OnFile
	indications    *loop.Queue[Indication]
	stopped        chan struct{} // closed when the engine has stopped
	routines       sync.WaitGroup
	closeJournal   sync.Once
}

func startDriver(config Config) (*driver, error) {
	journal, err := openJournal(config)
	if err != nil {
		return nil, err
	}
	d := &driver{
		work: loop.NewBell(), arrivals: loop.NewBell(),
		indications: loop.NewQueue[Indication](), stopped: make(chan struct{}),
	}
	if err := d.open(config, journal); err != nil {
		journal.close()
		return nil, err
	}
	d.routines.Go(d.send)
	d.routines.Go(d.read)
	d.routines.Go(d.deliverIndications)
	if config.OnFile != nil {
		d.routines.Go(d.handOverFiles)
	}
	return d, nil
}

func (d *driver) open(config Config, journal *journal) error {
	config.State = journal.path
	folders, err := openFolders(config, realStorage)
	if err != nil {
		return err
	}
	if err := folders.checkStateFile(journal.path); err != nil {
		return err
	}
	d.conn, err = udp.Open(udp.Options{
		Address: config.Listen, Offload: !config.NoOffload, DSCP: config.DSCP,
		ReadBuffer: socketBuffer, WriteBuffer: socketBuffer / 8,
	})
	if err != nil {
		return fmt.Errorf("cannot listen on %v: %w; choose another address or port", config.Listen, err)
	}
	d.engine, err = newEngine(config, folders, journal, d.queueIndication, time.Now())
	if err != nil {
		d.conn.Close()
	}
	return err
}

func (d *driver) address() netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(d.engine.env.config.Listen.Addr(), netip.IPv4Unspecified()), d.conn.Port())
}

func (d *driver) close() error {
	d.mu.Lock()
	d.closing = true
	d.mu.Unlock()
	d.work.Ring()
	d.routines.Wait()
	d.closeJournal.Do(d.engine.env.journal.close)
	return d.engine.env.failure
}

// do runs a command on the engine, and has it advanced.
func (d *driver) do(command func(*engine) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closing {
		return cmp.Or(d.engine.env.failure, ErrClosed)
	}
	defer d.work.Ring()
	d.engine.env.now = time.Now()
	return command(d.engine)
}

// outbound is a link's batch, taken out so that it is sent without the lock.
type outbound struct {
	batch  wire.Batch
	to     udp.Destination
	singly bool
}

// send advances the engine and sends what it has made, until the entity closes or fails.
func (d *driver) send() {
	e := d.engine
	batches := make([]outbound, len(e.links.all))
	for last := false; !last; {
		d.mu.Lock()
		next := time.Now()
		if !d.closing {
			next = e.advance(next)
		}
		d.closing = d.closing || e.env.failure != nil
		if d.closing {
			last, next = true, e.env.now
			e.stop(time.Now())
		}
		for i, l := range e.links.all {
			out := &batches[i]
			out.batch, l.batch = l.batch, out.batch
			out.to.Address, out.singly = l.address, l.rate() > 0 && l.rate() < minOffloadRate
		}
		healthy := e.env.failure == nil // or else the PDUs may promise what was not stored
		d.mu.Unlock()
		for i := range batches {
			if healthy {
				d.write(&batches[i])
			}
			batches[i].batch.Reset()
		}
		d.work.Wait(next)
	}
	d.conn.Close()
	d.indications.Close()
	close(d.stopped)
	d.arrivals.Ring()
}

// write treats a failure as loss, which the timers deal with.
func (d *driver) write(out *outbound) {
	var err error
	if out.singly {
		for i := range out.batch.Ends {
			packet := out.batch.Packet(i)
			err = cmp.Or(d.conn.Write(&wire.Batch{Bytes: packet, Ends: []int{len(packet)}}, out.to), err)
		}
	} else if len(out.batch.Ends) > 0 {
		err = d.conn.Write(&out.batch, out.to)
	}
	if err != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.engine.env.warn("cannot send to %v: %v", out.to.Address, err)
	}
}

func (d *driver) read() {
	allow := d.engine.env.config.Allow
	for {
		packets, _, err := d.conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if d.do(func(e *engine) error {
			if err != nil {
				e.env.failOn(fmt.Errorf("reading from %v: %w", d.address(), err))
			}
			for _, packet := range packets {
				if udp.Allowed(allow, packet.From.Addr()) {
					e.receive(e.env.now, packet.Data, packet.From)
				} else {
					e.env.totals.Rejected++
				}
			}
			return err
		}) != nil {
			return
		}
		for d.indications.Len() > maxWaitingIndications {
			time.Sleep(time.Millisecond)
		}
	}
}

func (d *driver) queueIndication(i Indication) {
	d.indications.Put(i)
	if i.Type == TransactionFinished {
		d.arrivals.Ring()
	}
}

func (d *driver) deliverIndications() {
	for i := range d.indications.All() {
		if handle := d.engine.env.config.OnIndication; handle != nil {
			handle(i)
		}
	}
}

func (d *driver) running() bool {
	select {
	case <-d.stopped:
		return false
	default:
		return true
	}
}

func (d *driver) handOverFiles() {
	config := d.engine.env.config
	for d.running() {
		left, err := d.engine.env.journal.handOver(func(t Transaction) (taken, more bool) {
			err := config.OnFile(t)
			if err != nil {
				config.Logger.Warn("a file that arrived could not be passed on, and will be tried again",
					"path", t.Path, "error", err)
			}
			return err == nil, d.running()
		})
		if err != nil {
			config.Logger.Warn("the files that have arrived could not be read", "error", err)
		}
		wait := loop.Never
		if left {
			wait = onFileRetry
		}
		d.arrivals.Wait(time.Now().Add(wait))
	}
}
