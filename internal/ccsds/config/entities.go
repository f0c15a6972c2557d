package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/coherentcast/cfdp/ccsds"
)

const wantedBucket = "a bucket's name or a folder"

// entityFields is one item of localEntities or remoteEntities.
type entityFields struct {
	line   int
	fields []field
}

func (r *reader) entityList(list field) []entityFields {
	var entities []entityFields
	for _, item := range r.report.items(list) {
		if item.value.Kind == yaml.MappingNode {
			entities = append(entities, entityFields{item.line, r.report.fields(item)})
		} else {
			r.report.check(item, item.want(`an entity, such as "- id: 5"`))
		}
	}
	return entities
}

// bareID is the entity that the older sourceId or destinationId stands for.
func bareID(f field) entityFields {
	return entityFields{f.line, []field{{"id", f.line, f.value}}}
}

func (r *reader) readEntities() {
	peers, locals := map[string]int{}, map[string]int{} // the line of each ID and name
	for _, entity := range r.peers {
		peer := r.readPeer(entity, peers)
		r.config.Peers = append(r.config.Peers, peer)
		// A local entity may have its name, but not its ID.
		if id := strconv.FormatUint(peer.ID, 10); peers[id] == entity.line {
			locals[id] = entity.line
		}
	}
	for _, entity := range r.locals {
		local, rest := r.readIdentity(entity)
		for _, f := range rest {
			r.report.unknown(f, "a local entity", localNames)
		}
		r.reserveNames(entity, local, locals)
		r.config.Locals = append(r.config.Locals, local)
	}
}

// readIdentity reads what both kinds of entity have, and returns the other fields.
func (r *reader) readIdentity(entity entityFields) (identity ccsds.Local, rest []field) {
	if _, given := find(entity.fields, "id"); !given {
		r.report.fail(entity.line, "this entity has no id; add one")
	}
	for _, f := range entity.fields {
		var err error
		switch f.name {
		case "id":
			identity.ID, err = f.id()
		case "name":
			identity.Name, err = f.text("a name")
		case "bucket":
			var bucket string
			bucket, err = f.text(wantedBucket)
			identity.Dir = r.folderOf(bucket)
		case "global":
			r.report.warn(f.line, "global is ignored: %s", insideYamcs)
		default:
			rest = append(rest, f)
		}
		r.report.check(f, err)
	}
	return identity, rest
}

// reserveNames refuses an ID or a name that is taken. Commands take either, so they share one space.
func (r *reader) reserveNames(entity entityFields, identity ccsds.Local, taken map[string]int) {
	var aliases []string
	if f, given := find(entity.fields, "id"); given {
		if _, err := f.id(); err == nil {
			aliases = append(aliases, strconv.FormatUint(identity.ID, 10))
		}
	}
	if identity.Name != "" && identity.Name != strconv.FormatUint(identity.ID, 10) {
		aliases = append(aliases, identity.Name)
	}
	for _, alias := range aliases {
		if other, again := taken[alias]; again {
			r.report.fail(max(entity.line, other), "the entity on line %d is also called %s; "+
				"give each its own ID and name", min(entity.line, other), quote(alias))
		}
		taken[alias] = entity.line
	}
}

func (r *reader) readPeer(entity entityFields, taken map[string]int) ccsds.Peer {
	identity, rest := r.readIdentity(entity)
	r.reserveNames(entity, identity, taken)
	peer := ccsds.Peer{ID: identity.ID, Name: identity.Name, Dir: identity.Dir}
	for _, f := range rest {
		if f.name == "address" {
			r.report.check(f, r.readPeerAddress(f, &peer.Address))
		} else if read := settingOptions[f.name]; read != nil {
			peer.Settings = cmp.Or(peer.Settings, cloneSettings(*r.config.Settings))
			r.report.check(f, read(r, f, peer.Settings))
		} else {
			r.report.unknown(f, "a remote entity", peerNames)
		}
	}
	r.checkPacing(rest)
	return peer
}

func (r *reader) readPeerAddress(f field, into *netip.AddrPort) (err error) {
	*into, err = r.hostAndPort(f)
	if err == nil && into.Addr().IsUnspecified() {
		return f.want("one machine's address")
	}
	return err
}

func (r *reader) readListen(f field) (err error) {
	if port, err := strconv.ParseUint(strings.TrimPrefix(f.word(), ":"), 10, 16); err == nil {
		r.config.Listen = netip.AddrPortFrom(netip.Addr{}, uint16(port))
		return nil
	}
	r.config.Listen, err = r.hostAndPort(f)
	return err
}

func (r *reader) hostAndPort(f field) (netip.AddrPort, error) {
	const wanted = `a host and a port, such as 192.0.2.7:5111 or "[2001:db8::7]:5111"`
	if host, _, err := net.SplitHostPort(f.word()); err != nil || host == "" {
		return netip.AddrPort{}, f.want(wanted)
	}
	address, err := r.resolve(f.word(), 0, r.config.Listen.Addr())
	switch {
	case err != nil:
		return address, fmt.Errorf("cannot use %s: %w", quote(f.word()), err)
	case address.Addr().IsMulticast():
		return address, f.want("one machine's address")
	}
	return address, nil
}
