package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/config"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

// drainTime is how long an entity that works alone stays for the last acknowledgments.
const drainTime = 3 * time.Second

// foundEntity is the one that a command is about.
type foundEntity struct {
	flags  *entityFlags
	file   config.File
	client *remote.Client // nil if it is not running
	local  string         // its ID, if the command chose one
	where  string         // it was looked for, in words for an error
}

func (f *entityFlags) find(ctx context.Context) (*foundEntity, error) {
	if len(f.entities) > 1 {
		return nil, cli.Usagef("--entity is given %d times; only serve takes several", len(f.entities))
	}
	file, err := f.load()
	if err != nil {
		return nil, err
	}
	e := &foundEntity{flags: f, file: file, where: "on " + f.global.Control}
	sockets := []string{f.global.Control}
	if f.global.Control == "" {
		state, err := f.statePath(file.Config)
		if err != nil {
			return nil, err
		}
		sockets, e.where = remote.Sockets(state), "with the state file "+state
	}
	running, silent := remote.Running(ctx, sockets)
	var candidates []string
	for _, client := range running {
		if i := slices.IndexFunc(client.Locals, e.wants); i >= 0 {
			candidates = append(candidates, localLabels(client.Locals))
			e.client = client
			if len(f.entities) > 0 || len(file.Config.Locals) > 0 {
				e.local = fmt.Sprint(client.Locals[i].ID)
			}
		}
	}
	switch {
	case len(candidates) > 1:
		return nil, cli.Usagef("several entities are running: %s; choose one with --entity",
			strings.Join(candidates, ", "))
	case e.client != nil && e.local != "":
		return e, nil
	case e.client == nil && len(running) > 0:
		for _, client := range running {
			candidates = append(candidates, localLabels(client.Locals))
		}
		e.where += " (running: " + strings.Join(candidates, ", ") + ")"
	}
	return e, silent
}

func (f *entityFlags) statePath(config ccsds.Config) (string, error) {
	if state := cmp.Or(f.global.State, config.State); state != "" {
		return state, nil
	}
	return store.DefaultPath()
}

func (e *foundEntity) wants(running ccsds.Local) bool {
	inFile := e.file.Config.Locals
	if len(e.flags.entities) == 0 {
		return len(inFile) == 0 || slices.ContainsFunc(inFile, func(l ccsds.Local) bool { return l.ID == running.ID })
	}
	word := e.flags.entities[0]
	return isCalled(word, running.ID, running.Name) ||
		slices.ContainsFunc(inFile, func(l ccsds.Local) bool { return l.ID == running.ID && l.Name == word })
}

func (e *foundEntity) notRunning() string {
	who := "no CCSDS entity is running"
	if len(e.flags.entities) > 0 {
		who = "entity " + e.flags.entities[0] + " is not running"
	} else if locals := e.file.Config.Locals; len(locals) > 0 {
		who = "entity " + localLabels(locals) + " is not running"
	}
	return fmt.Sprintf("%s %s; start 'cfdpsrv ccsds serve', or give its --state or --control", who, e.where)
}

// peerName is what the command line calls the peer, if it does.
func (f *entityFlags) peerName(named string) string {
	if named == "" && len(f.peers) == 1 {
		named, _, _ = strings.Cut(f.peers[0], "=")
	}
	return named
}

// choosePeer finds the peer that a word names, or the only one. Its error says how to name one.
func choosePeer(peers []remote.Peer, word, how string) (remote.Peer, error) {
	var labels []string
	for _, peer := range peers {
		if word == "" && len(peers) == 1 || isCalled(word, peer.ID, peer.Name) {
			return peer, nil
		}
		labels = append(labels, entityLabel(peer.ID, peer.Name))
	}
	if word == "" {
		return remote.Peer{}, cli.Usagef("there are several peers: %s; choose one %s", strings.Join(labels, ", "), how)
	}
	return remote.Peer{}, cli.Usagef("%q is not a peer; the entity knows %s", word, strings.Join(labels, ", "))
}

func describePeers(c ccsds.Config) (peers []remote.Peer) {
	for _, peer := range c.Peers {
		peers = append(peers, remote.Peer{ID: peer.ID, Name: peer.Name, Flags: asFlags(c, peer)})
	}
	return peers
}

// entityRequest is what put, get and ls need of an entity.
type entityRequest struct {
	peer, peerFlag string
	overridable    []string // flags that a running entity takes for one transaction
	dir            string   // the only folder of an entity that works alone
}

// entitySession is a running entity, or one that was started for this command. It must be released.
type entitySession struct {
	driver  remote.Driver
	route   ccsds.Route
	release func() error
}

// openSession connects to the running entity, or else starts one for this command.
func (e *foundEntity) openSession(call *ucli.Context, out *cli.Output, request entityRequest) (entitySession, error) {
	if e.client == nil {
		return e.startAlone(call, out, request)
	}
	peer, err := choosePeer(e.client.Peers, e.flags.peerName(request.peer), "with "+request.peerFlag)
	if err == nil {
		err = e.refuseOtherSettings(call, peer, request.overridable)
	}
	route := ccsds.Route{Local: e.local, Peer: fmt.Sprint(peer.ID)}
	return entitySession{e.client, route, func() error { return nil }}, err
}

// refuseOtherSettings lets through the flags that repeat what the entity was started with.
func (e *foundEntity) refuseOtherSettings(call *ucli.Context, peer remote.Peer, overridable []string) error {
	wanted := ccsds.Config{
		Dir: e.flags.dir, Settings: new(ccsds.Settings), Peers: []ccsds.Peer{{ID: peer.ID, Name: peer.Name}},
	}
	if err := e.flags.chooseListen(call.Context, &wanted); err != nil {
		return err
	}
	for _, text := range e.flags.peers {
		if word, _, _ := strings.Cut(text, "="); isCalled(word, peer.ID, peer.Name) {
			if err := addPeer(call.Context, &wanted, text); err != nil {
				return err
			}
		}
	}
	e.flags.applySettings(call, &wanted)
	flags := asFlags(wanted, wanted.Peers[0])
	for _, name := range slices.Sorted(maps.Keys(flags)) {
		if call.IsSet(name) && !slices.Contains(overridable, name) && flags[name] != peer.Flags[name] {
			return cli.Usagef("entity %s is running, and cannot change --%s (%s) for one command; "+
				"leave the flag out, or restart serve with it",
				localLabels(e.client.Locals), name, cmp.Or(peer.Flags[name], "not set"))
		}
	}
	return nil
}

func (e *foundEntity) startAlone(call *ucli.Context, out *cli.Output, request entityRequest) (entitySession, error) {
	config := e.file.Config
	if len(e.flags.entities)+len(config.Locals) == 0 || len(e.flags.peers)+len(config.Peers) == 0 {
		return entitySession{}, fmt.Errorf("%s; to work alone, give --entity ID and --peer ID=HOST:PORT",
			e.notRunning())
	}
	if err := e.flags.complete(call, out, &config); err != nil {
		return entitySession{}, err
	}
	peer, err := choosePeer(describePeers(config), e.flags.peerName(request.peer), "with "+request.peerFlag)
	if err != nil {
		return entitySession{}, err
	}
	if peer.Flags["peer"] == "" {
		return entitySession{}, fmt.Errorf("%s; to work alone, give --peer %d=HOST:PORT", e.notRunning(), peer.ID)
	}
	showWarnings(out, e.file)
	// It speaks to one peer, serves nothing, and keeps nothing outside the command's folder.
	config.Locals = config.Locals[:1]
	config.Peers = slices.DeleteFunc(config.Peers, func(p ccsds.Peer) bool { return p.ID != peer.ID })
	config.Locals[0].Dir, config.Peers[0].Dir, config.Buckets, config.Dir = "", "", nil, request.dir
	config.Transient, config.RefuseRequests, config.FilestoreRequests = true, true, false
	config.OnIndication = func(i ccsds.Indication) { showMessages(out, i) }
	entity, err := ccsds.Start(config)
	if errors.Is(err, ccsds.ErrRunning) {
		return entitySession{}, fmt.Errorf("%w; a serve that has its own --control is driven with that flag", err)
	} else if err != nil {
		return entitySession{}, err
	}
	return entitySession{driver: remote.Direct{Entity: entity}, release: func() error {
		ctx, release := context.WithTimeout(context.Background(), drainTime)
		defer release()
		_ = entity.Drain(ctx) // the peer's own timers end what is left
		return entity.Close()
	}}, nil
}
