package ccsds

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// linkTable finds the local entities and the link to each peer, by ID or by name.
type linkTable struct {
	locals []Local
	all    []*link
}

func newLinkTable(config Config, totals *Totals) *linkTable {
	lt := &linkTable{locals: config.Locals}
	for _, peer := range config.Peers {
		lt.all = append(lt.all, newLink(peer, totals))
	}
	return lt
}

// to returns the link to a peer, or nil if there is no such peer.
func (lt *linkTable) to(peer uint64) *link {
	for _, l := range lt.all {
		if l.id == peer {
			return l
		}
	}
	return nil
}

func (lt *linkTable) isLocal(id uint64) bool {
	return slices.ContainsFunc(lt.locals, func(l Local) bool { return l.ID == id })
}

func (lt *linkTable) route(r Route) (local uint64, l *link, err error) {
	i := slices.IndexFunc(lt.locals, func(l Local) bool {
		return r.Local == "" || slices.Contains(aliases(l.ID, l.Name), r.Local)
	})
	if i < 0 {
		return 0, nil, fmt.Errorf("%q is not a local entity here", r.Local)
	}
	var known []string
	for _, l := range lt.all {
		if r.Peer == "" && len(lt.all) == 1 || slices.Contains(aliases(l.id, l.label), r.Peer) {
			return lt.locals[i].ID, l, nil
		}
		known = append(known, l.label)
	}
	if r.Peer == "" {
		return 0, nil, fmt.Errorf("name one of the peers: %s", strings.Join(known, ", "))
	}
	return 0, nil, fmt.Errorf("%q is not a peer; name one of %s", r.Peer, strings.Join(known, ", "))
}

// entityID reads the ID of any entity, or the name of a peer.
func (lt *linkTable) entityID(name string, byDefault uint64) (uint64, error) {
	if name == "" {
		return byDefault, nil
	}
	if id, err := strconv.ParseUint(name, 10, 64); err == nil {
		return id, nil
	}
	_, l, err := lt.route(Route{Peer: name})
	if err != nil {
		return 0, err
	}
	return l.id, nil
}
