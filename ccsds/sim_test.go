package ccsds

// Entities on the simulator. They run the real protocol code, on real folders and a real state file.

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/disk"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/testbed/simnet"
)

const (
	ground = 11
	craft  = 5
	relay  = 7
)

// tester is a *testing.T or a *rapid.T.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func addressOf(id uint64) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(id)}), 5111)
}

// sent is one PDU that a node sent.
type sent struct {
	at     time.Duration
	header pdu.Header
	body   pdu.Body
	length int
}

func (s sent) String() string { return fmt.Sprintf("%v %T%+v", s.at, s.body, s.body) }

type sim struct {
	*simnet.World
	t     tester
	root  string
	nodes map[netip.AddrPort]*node
	count int                      // of PDUs sent by all
	drop  func(n int, s sent) bool // decides about each, besides the links
}

type node struct {
	*engine
	sim   *sim
	setup Config
	dir   string
	out   simnet.Link
	alarm *simnet.Alarm
	log   []sent
	told  []Indication
}

func newSim(t tester, seed uint64) *sim {
	root, err := os.MkdirTemp("", "ccsds")
	check(t, err)
	s := &sim{World: simnet.New(seed), t: t, root: root, nodes: map[netip.AddrPort]*node{}}
	t.Cleanup(func() {
		for _, n := range s.nodes {
			n.crash()
		}
		check(t, os.RemoveAll(root))
	})
	return s
}

// tweak changes the defaults of a node.
type tweak func(*Config, *Settings)

// stateOnDisk is for a node that is restarted.
func stateOnDisk(c *Config, _ *Settings) { c.State = c.Dir + ".db" }

// add starts a node whose peers are the other two.
func (s *sim) add(id uint64, tweaks ...tweak) *node {
	n := &node{sim: s, dir: filepath.Join(s.root, fmt.Sprint(id))}
	n.out.Delay = 10 * time.Millisecond
	n.setup = Config{Locals: []Local{{ID: id}}, Dir: n.dir, State: store.Memory, Settings: new(DefaultSettings())}
	for _, peer := range []uint64{ground, craft, relay} {
		if peer != id {
			n.setup.Peers = append(n.setup.Peers, Peer{ID: peer, Address: addressOf(peer)})
		}
	}
	for _, change := range tweaks {
		change(&n.setup, n.setup.Settings)
	}
	n.alarm, s.nodes[addressOf(id)] = s.NewAlarm(n.step), n
	n.boot()
	return n
}

// pair starts the ground station and the spacecraft.
func (s *sim) pair(tweaks ...tweak) (_, _ *node) {
	return s.add(ground, tweaks...), s.add(craft, tweaks...)
}

// instantStorage does not wait for the disk, whose time is not simulated.
var instantStorage = storage{
	startSync: func(*os.File) <-chan error {
		done := make(chan error)
		close(done)
		return done
	},
	syncDir:   func(*os.Root, string) error { return nil },
	freeSpace: disk.FreeSpace,
}

func (n *node) boot() {
	t := n.sim.t
	config, err := n.setup.complete()
	check(t, err)
	journal, err := openJournal(config)
	check(t, err)
	folders, err := openFolders(config, instantStorage)
	check(t, err)
	tell := func(i Indication) { n.told = append(n.told, i) }
	n.engine, err = newEngine(config, folders, journal, tell, n.sim.Now())
	check(t, err)
	n.alarm.Set(n.sim.Now())
}

// crash ends the process with nothing saved.
func (n *node) crash() {
	if n.engine == nil {
		return
	}
	for _, t := range n.table.open {
		if in, ok := t.(*incoming); ok && in.file.data.part != nil {
			in.file.data.part.file.Close()
		} else if o, ok := t.(*outgoing); ok && o.source != nil {
			o.source.Close()
		}
	}
	n.env.journal.close()
	n.engine = nil
}

func (n *node) step() {
	if n.engine == nil {
		return
	}
	s := n.sim
	n.alarm.Set(n.advance(s.Now()))
	check(s.t, n.env.failure)
	for _, l := range n.links.all {
		for i := range l.batch.Ends {
			packet := bytes.Clone(l.batch.Packet(i))
			header, body, _, err := new(pdu.Decoder).Decode(packet)
			check(s.t, err)
			if len(packet) > l.settings.MaxPDU {
				s.t.Fatalf("%T has %d bytes", body, len(packet))
			}
			n.log = append(n.log, sent{s.Elapsed(), header, body, len(packet)})
			to := s.nodes[l.address]
			s.count++
			if to != nil && (s.drop == nil || !s.drop(s.count, n.log[len(n.log)-1])) {
				n.out.Send(s.World, packet, func(packet []byte) { to.hear(packet, addressOf(n.setup.Locals[0].ID)) })
			}
		}
		l.batch.Reset()
	}
}

func (n *node) hear(packet []byte, from netip.AddrPort) {
	if n.engine != nil {
		n.receive(n.sim.Now(), packet, from)
		n.alarm.Set(n.sim.Now())
	}
}

// ready returns the engine, ready for a command.
func (n *node) ready() *engine {
	n.env.now = n.sim.Now()
	n.alarm.Set(n.env.now)
	return n.engine
}

func (s *sim) wait(d time.Duration) {
	passed := false
	s.After(d, func() { passed = true })
	s.Run(s.Elapsed()+2*d, func() bool { return passed })
}

func (s *sim) until(what string, done func() bool) {
	s.t.Helper()
	if !s.Run(s.Elapsed()+100*time.Hour, done) {
		s.t.Fatalf("it never happened that %s", what)
	}
}

// finish runs until a job has ended and all is quiet.
func (s *sim) finish(job *Job) (Transaction, error) {
	s.t.Helper()
	s.until("the job ended", job.finished)
	s.runUntilIdle()
	return job.result, job.err
}

func (s *sim) runUntilIdle() {
	s.t.Helper()
	for range 3 { // what is in flight may open more
		s.until("all were idle", func() bool {
			for _, n := range s.nodes {
				if n.engine != nil && !n.idle() {
					return false
				}
			}
			return true
		})
		for _, n := range s.nodes {
			s.wait(n.out.Delay + n.out.Jitter + time.Millisecond)
		}
	}
}

func (s *sim) succeed(job *Job) Transaction {
	s.t.Helper()
	result, err := s.finish(job)
	check(s.t, err)
	return result
}

func content(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it cannot fail
	return data
}

// write makes a file in the node's folder.
func (n *node) write(name string, data []byte) string {
	path := filepath.Join(n.dir, name)
	check(n.sim.t, os.MkdirAll(filepath.Dir(path), 0o777))
	check(n.sim.t, os.WriteFile(path, data, 0o666))
	return path
}

var toCraft = Route{Peer: fmt.Sprint(craft)}

func (n *node) tryPut(path string, options PutOptions) (*Job, error) {
	if options.Peer == "" {
		options.Route = toCraft
	}
	var file *fileVersion
	var err error
	if path != "" {
		file, err = findVersion("", path)
		check(n.sim.t, err)
	}
	return n.ready().put(baseName(path), file, nil, options)
}

// send puts a new file, by default to the spacecraft.
func (n *node) send(name string, data []byte, options Options) *Job {
	n.sim.t.Helper()
	job, err := n.tryPut(n.write(name, data), PutOptions{Options: options})
	check(n.sim.t, err)
	return job
}

func (n *node) mustHave(name string, want []byte) {
	n.sim.t.Helper()
	if got, err := os.ReadFile(filepath.Join(n.dir, name)); err != nil || !bytes.Equal(got, want) {
		n.sim.t.Fatalf("%s has %d bytes that are not the %d sent: %v", name, len(got), len(want), err)
	}
}

// mustHold checks all the files under the node's folder, hidden ones too.
func (n *node) mustHold(want ...string) {
	n.sim.t.Helper()
	var got []string
	check(n.sim.t, filepath.WalkDir(n.dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			got = append(got, strings.TrimPrefix(path, n.dir+"/"))
		}
		return err
	}))
	if !slices.Equal(got, want) {
		n.sim.t.Fatalf("the folder holds %q, want %q", got, want)
	}
}

func (n *node) status(id ID) Transaction {
	n.sim.t.Helper()
	status, err := n.table.find(id)
	check(n.sim.t, err)
	return status
}

func (n *node) mustEnd(id ID, state State, condition Condition) {
	n.sim.t.Helper()
	if got := n.status(id); got.State != state || got.Condition != condition || got.Ended.IsZero() {
		n.sim.t.Fatalf("got %+v, want it ended as %s with %v", got, state, condition)
	}
}

func (n *node) indications() (types []IndicationType) {
	for _, i := range n.told {
		types = append(types, i.Type)
	}
	return types
}

func sentOf[T pdu.Body](log []sent) (bodies []T) {
	for _, s := range log {
		if body, ok := s.body.(T); ok {
			bodies = append(bodies, body)
		}
	}
	return bodies
}
