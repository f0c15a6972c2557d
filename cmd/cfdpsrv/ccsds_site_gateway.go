package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/disk/names"
	"github.com/coherentcast/cfdp/internal/disk/steady"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/server"
)

// gatewayFlags say how a gateway pushes.
type gatewayFlags struct {
	rate       cli.Rate
	expect     int
	timeout    cli.Duration
	spoolLimit cli.Size
}

func (f *gatewayFlags) flags() []ucli.Flag {
	return []ucli.Flag{
		&ucli.GenericFlag{Name: "gateway-rate", Value: &f.rate, DefaultText: "found from the receivers", Usage: "never multicast faster than this `RATE`, such as 100M"},
		cli.Count("gateway-expect", &f.expect, 1, math.MaxInt32, "keep each push open for latecomers until `N` listeners have confirmed", "all that answer"),
		&ucli.GenericFlag{Name: "gateway-timeout", Value: &f.timeout, DefaultText: "none", Usage: "fail a push that is not done this `DURATION` after its file arrived"},
		&ucli.GenericFlag{Name: "spool-limit", Value: &f.spoolLimit, DefaultText: "64G", Usage: "the `SIZE` that the gateway's copies of files may take together"},
	}
}

// serverConfig has no Dir, so that nothing can be fetched. The entity's rate and delay are not the site's.
func (f *gatewayFlags) serverConfig(o *options, out *cli.Output, state string) (config server.Config, err error) {
	switch {
	case f.rate != 0 && f.rate < minRate:
		return config, cli.Usagef("--gateway-rate is %d bits a second; want at least 2k (100 Mbit/s is 100M)", f.rate)
	case state == store.Memory:
		return config, cli.Usagef("a gateway keeps its queue in the state file, so --state cannot be %s", state)
	case state == "":
		state, err = store.DefaultPath()
	}
	err = cmp.Or(err, o.RequireWire("a gateway", "native", "cftp"))
	if err != nil {
		return config, err
	}
	config, err = o.config(out)
	config.Rate, config.PacketDelay, config.State = int64(f.rate), 0, state
	config.Queue = &server.QueueConfig{SpoolLimit: int64(f.spoolLimit)}
	return config, err
}

// fileGateway submits each file that arrives to the queue of a multicast server in this process. The queue takes a
// copy, so that a file which is then replaced or removed leaves its push whole.
type fileGateway struct {
	out     *cli.Output
	folders ccsds.Config
	options control.Options
	queue   *api.Client
	ready   chan struct{} // the queue is
}

func startGateway(o *options, out *cli.Output, config ccsds.Config, flags gatewayFlags, page *server.HTTPConfig) (*ccsds.Entity, func() error, error) {
	multicast, err := flags.serverConfig(o, out, config.State)
	if err != nil {
		return nil, nil, err
	}
	g := &fileGateway{
		out: out, folders: config, queue: api.NewClient(control.SocketFor(multicast.State)), ready: make(chan struct{}),
		options: control.Options{Expect: flags.expect, Timeout: time.Duration(flags.timeout).Seconds()},
	}
	if err := g.requireOwnQueue(multicast.State); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	config.OnFile = func(t ccsds.Transaction) error { return g.take(ctx, t) }
	entity, err := ccsds.Start(config)
	if err != nil {
		cancel(err)
		return nil, nil, err
	}
	multicast.HTTP, multicast.CCSDS, multicast.Private = page, entity, config.Private
	s, err := server.Start(multicast)
	if err != nil {
		cancel(errors.New("the gateway did not start"))
		entity.Close()
		return nil, nil, fmt.Errorf("starting the gateway: %w", err)
	}
	close(g.ready)
	if page != nil {
		showLink(out, s.Link())
	}
	out.Printf("files that arrive go on to %v", s)
	endProgress := showProgress(out, s, 1)
	stop := sync.OnceValue(func() error {
		cancel(errors.New("the gateway is stopping"))
		endProgress()
		return errors.Join(s.Close(), entity.Close())
	})
	go func() { // an entity whose gateway has failed must not look well
		<-s.Done()
		_ = stop() // the caller gets the same, once it sees the entity end
	}()
	return entity, stop, nil
}

// requireOwnQueue refuses before the entity has taken up any transaction. The queue's lock settles a race.
func (g *fileGateway) requireOwnQueue(state string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if _, err := g.queue.About(ctx); errors.Is(err, control.ErrNoServer) {
		return nil
	}
	return fmt.Errorf("the gateway needs the queue of %s, which another cfdpsrv has; stop that one, or give this one its own --state", state)
}

// take returns an error only if the entity is to offer the file again.
func (g *fileGateway) take(ctx context.Context, t ccsds.Transaction) error {
	select {
	case <-g.ready:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	name := nameInFolder(g.folders, t)
	job, err := g.submit(ctx, t.Path, name)
	switch {
	case err == nil:
		g.out.Printf("%s: queued for the listeners as job %d", display.Printable(name), job.ID)
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, control.ErrNoServer):
		g.out.Errorf("%s will not be multicast: it was removed before the gateway could copy it", display.Printable(t.Path))
	case errors.Is(err, errNoCopy), control.Unsendable(err):
		g.out.Errorf("%s will not be multicast: %s", display.Printable(t.Path), display.Printable(err.Error()))
	default:
		return err
	}
	return nil
}

var errNoCopy = errors.New("the gateway cannot copy it")

func (g *fileGateway) submit(ctx context.Context, path, name string) (none control.Transfer, _ error) {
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
	about, err := g.queue.About(ctx)
	if err != nil {
		return none, err
	}
	if info.Size() > about.SpoolLimit {
		return none, fmt.Errorf("%w, since it is larger than the spool's %s; raise --spool-limit, and hand it over with 'cfdpsrv submit'",
			errNoCopy, display.Size(about.SpoolLimit))
	}
	submission := control.Submission{Files: []control.File{{Name: name, Size: info.Size(), Modified: info.ModTime()}}, Options: g.options}
	jobs, err := g.queue.Submit(ctx, submission, []io.Reader{oneVersion(file, file.Size)})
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
