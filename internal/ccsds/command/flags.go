package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/config"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

// entityFlags describe an entity: one to start, or one to look for.
type entityFlags struct {
	global             *servercli.Options
	entities, peers    commaList
	file, listen, dir  string
	class, pduSize     int
	checksum           ccsds.Checksum
	closure, crc       bool
	overwrite, subdirs bool
	filestoreRequests  bool
}

// commaList is the value of a flag that may be repeated, and takes a list with commas between, as its variable must.
type commaList []string

func (w *commaList) Set(text string) error {
	list := strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
	if len(list) == 0 {
		return errors.New("want an entity's ID or name")
	}
	for _, word := range list {
		*w = append(*w, strings.TrimSpace(word))
	}
	return nil
}

func (w commaList) String() string { return strings.Join(w, ",") }

type checksumValue struct{ *ccsds.Checksum }

func (c checksumValue) Set(text string) error { return c.UnmarshalText([]byte(text)) }

// namingFlags are enough to find a running entity and one of its peers.
func (f *entityFlags) namingFlags() []ucli.Flag {
	return []ucli.Flag{
		cli.Value("entity", &f.entities, "`ID` the local entity: its number, or its name in --config", ""),
		cli.Value("peer", &f.peers, "`ID=HOST:PORT` a remote entity and its address; "+
			"the ID alone will do if it is known or will speak first; may be repeated", ""),
		cli.Text("config", &f.file, "`FILE` read entities and settings from this YAML file; flags override it", ""),
	}
}

// linkFlags are the naming flags, and those that any entity is started with.
func (f *entityFlags) linkFlags(listenDefault string) []ucli.Flag {
	return append(f.namingFlags(),
		cli.Text("listen", &f.listen, "`HOST:PORT` the UDP address to receive on", listenDefault),
		cli.Count("class", &f.class, 1, 2, "`N` 1 is unacknowledged; 2 repairs what is lost", "2"),
		cli.Switch("closure", &f.closure, "in class 1, ask the receiver to report the outcome"),
		cli.Value("checksum", checksumValue{&f.checksum},
			"`TYPE` the checksum of files sent: modular, crc32c, crc32 or null", "modular"),
		cli.Switch("crc", &f.crc, "add a CRC to each PDU"),
		cli.Count("pdu-size", &f.pduSize, 64, 65507, "`BYTES` the largest PDU to send", "512"),
	)
}

func (f *entityFlags) folderFlags(usage, byDefault string) []ucli.Flag {
	return []ucli.Flag{
		cli.Text("dir", &f.dir, "`FOLDER` "+usage, byDefault),
		cli.Switch("overwrite", &f.overwrite, "replace a file of the same name; otherwise the new one is name(1)"),
	}
}

// isCalled reports whether a word is an entity's ID or its name.
func isCalled(word string, id uint64, name string) bool {
	number, err := strconv.ParseUint(word, 10, 64)
	return err == nil && number == id || name != "" && word == name
}

func entityLabel(id uint64, name string) string {
	if name == "" {
		return fmt.Sprint(id)
	}
	return fmt.Sprintf("%d (%s)", id, name)
}

func localLabels(locals []ccsds.Local) string {
	var labels []string
	for _, local := range locals {
		labels = append(labels, entityLabel(local.ID, local.Name))
	}
	return strings.Join(labels, ", ")
}

func newEntityID(flag, word string) (uint64, error) {
	id, err := strconv.ParseUint(word, 10, 64)
	if err != nil {
		return 0, cli.Usagef("--%s is %q; want a number, or the name of one in --config", flag, word)
	}
	return id, nil
}

func (f *entityFlags) load() (config.File, error) {
	if f.file == "" {
		return config.File{Config: ccsds.Config{Dir: f.dir, Settings: new(ccsds.DefaultSettings())}}, nil
	}
	return config.Load(f.file, f.dir)
}

func showWarnings(out *cli.Output, file config.File) {
	for _, warning := range file.Warnings {
		out.Printf("warning: %s", warning)
	}
}

// complete overrides the file's settings with the flags.
func (f *entityFlags) complete(call *ucli.Context, out *cli.Output, c *ccsds.Config) error {
	if err := cmp.Or(f.chooseLocals(c), f.chooseListen(call.Context, c)); err != nil {
		return err
	}
	for _, peer := range f.peers {
		if err := addPeer(call.Context, c, peer); err != nil {
			return err
		}
	}
	for _, peer := range c.Peers {
		if slices.ContainsFunc(c.Locals, func(l ccsds.Local) bool { return l.ID == peer.ID }) {
			return cli.Usagef("%d is both a local entity and a peer; give each its own ID", peer.ID)
		}
	}
	f.applySettings(call, c)
	c.State, c.Logger = cmp.Or(f.global.State, c.State), out.Logger()
	return nil
}

// chooseLocals keeps only those of the file that --entity names, if it names any, and adds the new ones.
func (f *entityFlags) chooseLocals(c *ccsds.Config) error {
	var chosen []ccsds.Local
	others := c.Locals
	for _, word := range f.entities {
		var local ccsds.Local
		var err error
		if i := slices.IndexFunc(c.Locals, func(l ccsds.Local) bool { return isCalled(word, l.ID, l.Name) }); i >= 0 {
			local, others = c.Locals[i], nil
		} else {
			local.ID, err = newEntityID("entity", word)
		}
		if err != nil {
			return err
		}
		if !slices.Contains(chosen, local) {
			chosen = append(chosen, local)
		}
	}
	c.Locals = slices.Concat(chosen, others)
	return nil
}

func (f *entityFlags) chooseListen(ctx context.Context, c *ccsds.Config) (err error) {
	if f.listen != "" {
		c.Listen, err = resolveAddress(ctx, "--listen", f.listen, false)
	}
	return err
}

func addPeer(ctx context.Context, c *ccsds.Config, text string) error {
	word, address, hasAddress := strings.Cut(text, "=")
	i := slices.IndexFunc(c.Peers, func(p ccsds.Peer) bool { return isCalled(word, p.ID, p.Name) })
	if i < 0 {
		if strings.Contains(word, ":") {
			return cli.Usagef("--peer is %q; want the entity's ID first, such as 11=%s", text, word)
		}
		id, err := newEntityID("peer", word)
		if err != nil {
			return err
		}
		i, c.Peers = len(c.Peers), append(c.Peers, ccsds.Peer{ID: id})
	}
	if !hasAddress {
		return nil
	}
	at, err := resolveAddress(ctx, "the address of --peer "+word, address, c.Listen.Addr().Is6())
	if err == nil && (at.Port() == 0 || at.Addr().IsUnspecified() || at.Addr().IsMulticast()) {
		return cli.Usagef("--peer is %q; want one machine and a port, such as %s=127.0.0.1:5222", text, word)
	}
	c.Peers[i].Address = at
	return err
}

// resolveAddress takes a name's address of the preferred IP version, if it has one. No host is every interface.
func resolveAddress(ctx context.Context, what, text string, prefer6 bool) (netip.AddrPort, error) {
	host, portText, _ := net.SplitHostPort(text) // no port is a bad port
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, cli.Usagef("%s is %q; want a host and a port, such as 127.0.0.1:5111", what, text)
	}
	address, err := netip.ParseAddr(cmp.Or(host, "0.0.0.0"))
	if err != nil {
		found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		if err != nil {
			return netip.AddrPort{}, fmt.Errorf("%s: %w; check the name, or give an IP address", what, err)
		}
		address = found[max(0, slices.IndexFunc(found, func(a netip.Addr) bool { return a.Unmap().Is6() == prefer6 }))]
	}
	return netip.AddrPortFrom(address.Unmap(), uint16(port)), nil
}

func override[T any](call *ucli.Context, flag string, setting *T, value T) {
	if call.IsSet(flag) {
		*setting = value
	}
}

func (f *entityFlags) applySettings(call *ucli.Context, c *ccsds.Config) {
	override(call, "overwrite", &c.Overwrite, f.overwrite)
	override(call, "subdirectories", &c.Subdirectories, f.subdirs)
	override(call, "allow-filestore-requests", &c.FilestoreRequests, f.filestoreRequests)
	override(call, "allow", &c.Allow, []netip.Prefix(f.global.Allow))
	override(call, "dscp", &c.DSCP, f.global.DSCP)
	override(call, "no-offload", &c.NoOffload, f.global.NoOffload)
	all := []*ccsds.Settings{c.Settings}
	for _, peer := range c.Peers {
		all = append(all, cmp.Or(peer.Settings, c.Settings))
	}
	for _, s := range all {
		override(call, "class", &s.Class, f.class)
		override(call, "closure", &s.Closure, f.closure)
		override(call, "checksum", &s.Checksum, f.checksum)
		override(call, "crc", &s.CRC, f.crc)
		override(call, "pdu-size", &s.MaxPDU, f.pduSize)
		override(call, "rate", &s.Rate, int64(f.global.Rate))
		override(call, "rate", &s.Delay, 0)
		override(call, "packet-delay", &s.Delay, time.Duration(f.global.PacketDelay))
	}
}

// asFlags gives a peer's settings as flag values, so that a command can tell whether its own flags differ.
func asFlags(c ccsds.Config, peer ccsds.Peer) map[string]string {
	s := cmp.Or(peer.Settings, c.Settings)
	flags := map[string]string{
		"class":        fmt.Sprint(s.Class),
		"closure":      fmt.Sprint(s.Closure),
		"checksum":     s.Checksum.String(),
		"crc":          fmt.Sprint(s.CRC),
		"pdu-size":     fmt.Sprint(s.MaxPDU),
		"rate":         cli.Rate(s.Rate).String(),
		"packet-delay": cli.Duration(s.Delay).String(),
		"listen":       c.Listen.String(),
		"overwrite":    fmt.Sprint(c.Overwrite),
		"allow":        cli.Networks(c.Allow).String(),
		"dscp":         fmt.Sprint(c.DSCP),
		"no-offload":   fmt.Sprint(c.NoOffload),
	}
	if c.Dir != "" {
		flags["dir"], _ = names.Absolute(c.Dir) // with no working folder, nothing equals it
	}
	if peer.Address.IsValid() {
		flags["peer"] = fmt.Sprintf("%d=%v", peer.ID, peer.Address)
	}
	return flags
}
