// Package gateway multicasts each file that arrives at a CCSDS entity to the site's listeners.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/server"
)

// Config sets a gateway up.
type Config struct {
	Entity ccsds.Config
	Server server.Config   // it needs a State and a Queue
	Push   control.Options // for every file

	OnQueued  func(name string, job int64)
	OnDropped func(path string, why error) // the file can never be multicast
}

// Gateway is an entity and a multicast server in one process. The server's queue takes a copy of each file, so that
// one which is then replaced or removed leaves its push whole.
type Gateway struct {
	Entity *ccsds.Entity
	Server *server.Server
	close  func() error
}

// forwarder submits files to the queue.
type forwarder struct {
	config Config
	queue  *api.Client
	ready  chan struct{} // closed once the queue is open
}

// Start starts the entity and the server. If the server fails, the entity is closed too, so that it does not look well.
func Start(config Config) (*Gateway, error) {
	f := &forwarder{
		config: config, queue: api.NewClient(control.SocketFor(config.Server.State)), ready: make(chan struct{}),
	}
	if err := f.requireOwnQueue(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	config.Entity.OnFile = func(t ccsds.Transaction) error { return f.forward(ctx, t) }
	entity, err := ccsds.Start(config.Entity)
	if err != nil {
		cancel(err)
		return nil, err
	}
	config.Server.CCSDS, config.Server.Private = entity, config.Entity.Private
	s, err := server.Start(config.Server)
	if err != nil {
		cancel(errors.New("the gateway did not start"))
		entity.Close()
		return nil, fmt.Errorf("starting the gateway: %w", err)
	}
	close(f.ready)
	g := &Gateway{Entity: entity, Server: s, close: sync.OnceValue(func() error {
		cancel(errors.New("the gateway is stopping"))
		return errors.Join(s.Close(), entity.Close())
	})}
	go func() {
		<-s.Done()
		_ = g.Close() // the caller gets the same error from its own Close
	}()
	return g, nil
}

// Close closes the server and the entity. Every call returns the same error.
func (g *Gateway) Close() error { return g.close() }

// requireOwnQueue refuses before the entity has taken up any transaction. The queue's lock settles a race.
func (f *forwarder) requireOwnQueue() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if _, err := f.queue.About(ctx); errors.Is(err, control.ErrNoServer) {
		return nil
	}
	return fmt.Errorf("the gateway needs the queue of %s, which another cfdpsrv has; "+
		"stop that one, or give this one its own --state", f.config.Server.State)
}

// forward returns an error only if the entity is to offer the file again.
func (f *forwarder) forward(ctx context.Context, t ccsds.Transaction) error {
	select {
	case <-f.ready:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	name := nameInFolder(f.config.Entity, t)
	job, err := f.submit(ctx, t.Path, name)
	switch {
	case err == nil:
		f.config.OnQueued(name, job.ID)
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, control.ErrNoServer):
		f.config.OnDropped(t.Path, errRemoved)
	case errors.Is(err, errNoCopy), control.Unsendable(err):
		f.config.OnDropped(t.Path, err)
	default:
		return err
	}
	return nil
}

var (
	errNoCopy  = errors.New("the gateway cannot copy it")
	errRemoved = errors.New("it was removed before the gateway could copy it")
)

func (f *forwarder) submit(ctx context.Context, path, name string) (none control.Transfer, _ error) {
	// Opening a pipe would wait for ever.
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return none, fmt.Errorf("%w, since it is no longer a regular file", errNoCopy)
	}
	opened, err := os.Open(path)
	if err != nil {
		return none, err
	}
	file, err := steady.Watch(opened)
	if err != nil {
		return none, err
	}
	defer file.Close()
	info, err := file.Stat() // of what was opened, whatever has the name by now
	if err != nil {
		return none, err
	}
	about, err := f.queue.About(ctx)
	if err != nil {
		return none, err
	}
	if info.Size() > about.SpoolLimit {
		return none, fmt.Errorf("%w, since it is larger than the spool's %s; "+
			"raise --spool-limit, and hand it over with 'cfdpsrv submit'",
			errNoCopy, display.Size(about.SpoolLimit))
	}
	files := []control.File{{Name: name, Size: info.Size(), Modified: info.ModTime()}}
	uploads := []io.Reader{api.OneVersion(file, file.Size)}
	jobs, err := f.queue.Submit(ctx, control.Submission{Files: files, Options: f.config.Push}, uploads)
	if err != nil {
		return none, err
	}
	return jobs[0], nil
}

// nameInFolder is a file's path from the folder that it arrived in. Folders may lie inside each other, so they are
// tried in the order in which the entity chooses.
func nameInFolder(config ccsds.Config, t ccsds.Transaction) string {
	var dirs []string
	if bucket, _, named := strings.Cut(t.Destination, ":"); named {
		dirs = append(dirs, config.Buckets[bucket])
	}
	if i := slices.IndexFunc(config.Locals, func(l ccsds.Local) bool { return l.ID == t.Local }); i >= 0 {
		dirs = append(dirs, config.Locals[i].Dir)
	}
	if i := slices.IndexFunc(config.Peers, func(p ccsds.Peer) bool { return p.ID == t.Peer }); i >= 0 {
		dirs = append(dirs, config.Peers[i].Dir)
	}
	for _, dir := range slices.Concat(dirs, []string{config.Dir}, slices.Sorted(maps.Values(config.Buckets))) {
		absolute, _ := names.Absolute(dir) // Rel fails on what a failure gives
		if name, err := filepath.Rel(absolute, t.Path); dir != "" && err == nil && filepath.IsLocal(name) {
			return filepath.ToSlash(name)
		}
	}
	return filepath.Base(t.Path) // it arrived before a restart with other folders
}
