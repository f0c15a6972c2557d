package lab

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// LAN is a server and its receivers on one switch, with no default route and no way out.
// Any number of LANs can exist at once; they use the same addresses and never see each other.
type LAN struct {
	Server    *Host
	Receivers []*Host

	options   Options
	folder    string
	switchNS  namespace // holds the bridges and their ports
	delayLine *delayLine

	mu        sync.Mutex
	closed    bool
	processes []*Process
}

// New builds a LAN, and returns once its links pass packets. It needs [Isolate].
func New(options Options) (*LAN, error) {
	return newIn(isolation.scratch, options)
}

func newIn(parent string, options Options) (*LAN, error) {
	options.MTU = cmp.Or(options.MTU, 1500)
	if err := cmp.Or(options.check(), checkAvailable()); err != nil {
		return nil, err
	}
	// The folder's name also keeps the namespaces apart from those of other fuzz workers.
	folder, err := os.MkdirTemp(parent, "")
	if err != nil {
		return nil, err
	}
	lan := &LAN{options: options, folder: folder}
	lan.plan()
	if err := lan.wire(); err != nil {
		_ = lan.Close() // it also complains of whatever was never made
		return nil, fmt.Errorf("build the LAN: %w", err)
	}
	return lan, nil
}

// plan names the hosts and their links, without touching the kernel.
func (l *LAN) plan() {
	l.switchNS = l.namespaceFor("switch")
	l.Server = l.newHost("srv", 0, 1)
	for i := range l.options.Receivers {
		l.Receivers = append(l.Receivers, l.newHost(fmt.Sprintf("r%d", i), byte(1+i/250), byte(1+i%250)))
	}
	for i, hosts := range l.options.Segments {
		l.Server.attach(i + 1)
		for _, host := range hosts {
			l.Receivers[host].attach(i + 1)
		}
	}
}

func (l *LAN) namespaceFor(name string) namespace {
	return namespace(filepath.Base(l.folder) + "-" + name)
}

// Hosts returns the server, then the receivers.
func (l *LAN) Hosts() []*Host {
	return append([]*Host{l.Server}, l.Receivers...)
}

func (l *LAN) namespaces() []namespace {
	all := []namespace{l.switchNS}
	for _, host := range l.Hosts() {
		all = append(all, host.namespace)
	}
	return all
}

func (l *LAN) started() []*Process {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.processes)
}

// Close kills the programs that still run, and removes the hosts and their home folders.
func (l *LAN) Close() error {
	l.mu.Lock()
	again := l.closed
	l.closed = true
	l.mu.Unlock()
	if again {
		return nil
	}
	var failures []error
	for _, process := range l.started() {
		failures = append(failures, process.Kill())
	}
	if l.delayLine != nil {
		l.delayLine.close()
	}
	var commands batch
	for _, name := range l.namespaces() {
		commands.addf("netns delete %s", name)
	}
	return errors.Join(append(failures, commands.run(), os.RemoveAll(l.folder))...)
}
