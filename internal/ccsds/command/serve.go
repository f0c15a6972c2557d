package command

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/disk/store"
)

type entityServingEvent struct {
	Event    string         `json:"event"`
	Entities []uint64       `json:"entities"`
	Address  netip.AddrPort `json:"address"`
	Dir      string         `json:"dir"`
}

func serveCommand(o *servercli.Options) *cli.Command {
	f := &entityFlags{global: o}
	var site siteFlags
	var segments bool
	return &cli.Command{
		Name: "serve", Usage: "run an entity, which takes files and answers requests",
		Description: "The keys of --key-file and --sign protect only a gateway's multicast.",
		Examples: []cli.Example{
			{Purpose: "Run entity 5, which speaks to entity 11",
				Command: "cfdpsrv ccsds serve --entity 5 --listen 127.0.0.1:5111" + cli.NextLine +
					"--peer 11=127.0.0.1:5222 --dir files"},
			{Purpose: "Take the settings from a Yamcs args block, which has no addresses",
				Command: "cfdpsrv ccsds serve --config cfdp.yaml --listen :5111" + cli.NextLine +
					"--peer target1=192.0.2.7:5222 --dir files"},
		},
		Flags: slices.Concat(
			f.linkFlags(""), f.folderFlags("where files arrive, and what peers may ask for", ""), site.flags(),
			[]ucli.Flag{
				cli.Switch("subdirectories", &f.subdirs, "let a file named a/b arrive in a subfolder, and not as a_b"),
				cli.Switch("allow-filestore-requests", &f.filestoreRequests,
					"let peers create, delete, rename and join files in the folder"),
				cli.Switch("segments", &segments, "print a line for each segment that arrives"),
			}),
		Groups: []cli.FlagGroup{
			{Title: "Entities", Common: "entity listen peer config", Rare: "state control"},
			{Title: "Files", Common: "dir", Rare: "overwrite subdirectories allow-filestore-requests"},
			{Title: "Link", Common: "class rate",
				Rare: "closure checksum crc pdu-size packet-delay timeout allow dscp no-offload"},
			{Title: "Web page", Common: "http", Rare: "http-cert http-key http-token-file"},
			{Title: "Gateway", Common: "gateway", Rare: "gateway-rate gateway-expect gateway-timeout spool-limit"},
			{Title: "The gateway's multicast, and not CCSDS", Rare: "sign key-file " + multicastFlags},
			{Title: "Output", Rare: "json quiet segments"},
		},
		Wording: serveWording(),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() > 0 {
				return cli.Usagef("ccsds serve takes no argument; name its folder with --dir")
			}
			file, err := f.load()
			if err != nil {
				return err
			}
			if !file.Gateway && !site.gateway {
				if err := refuseMulticastFlags(call, out); err != nil {
					return err
				}
			}
			config := file.Config
			if err := cmp.Or(f.complete(call, out, &config), checkServable(config)); err != nil {
				return err
			}
			showWarnings(out, file)
			if !hasFolder(config) {
				out.Printf("warning: without --dir, every file and request that arrives is refused")
			}
			config.SegmentIndications = segments
			config.OnIndication = func(i ccsds.Indication) { showIndication(out, i) }
			entity, stop, err := site.start(o, out, config, file.Gateway)
			if err != nil {
				return err
			}
			control, err := f.openSockets(entity, config)
			if err != nil {
				return cmp.Or(err, stop())
			}
			defer control.Close()
			announce(out, entity, config)
			monitor(call.Done(), out, entity, time.Duration(o.Timeout))
			control.Withdraw()
			return stop()
		}),
	}
}

func serveWording() map[string]cli.Wording {
	texts := wording("cancel a transaction that is not done after this long")
	texts["entity"] = cli.Wording{Usage: "a local entity: its number, or its name in --config; may be repeated"}
	texts["wire"] = cli.PushWires
	return texts
}

func checkServable(c ccsds.Config) error {
	switch {
	case len(c.Locals) == 0:
		return cli.Usagef("serve needs its own ID; give --entity, such as --entity 5, or --config")
	case len(c.Peers) == 0:
		return cli.Usagef("serve needs a peer; give --peer, such as --peer 11=127.0.0.1:5222")
	case !c.Listen.IsValid():
		return cli.Usagef("serve needs an address; give --listen, such as --listen 127.0.0.1:5111")
	}
	return nil
}

func hasFolder(c ccsds.Config) bool {
	return c.Dir != "" || len(c.Buckets) > 0 ||
		slices.ContainsFunc(c.Locals, func(l ccsds.Local) bool { return l.Dir != "" }) ||
		slices.ContainsFunc(c.Peers, func(p ccsds.Peer) bool { return p.Dir != "" })
}

func (f *entityFlags) openSockets(entity *ccsds.Entity, config ccsds.Config) (*remote.Server, error) {
	state, err := f.statePath(config)
	if err != nil {
		return nil, err
	}
	var sockets []string
	if f.global.Control != "" {
		sockets = append(sockets, f.global.Control)
	} else if state != store.Memory {
		for _, local := range config.Locals {
			sockets = append(sockets, remote.SocketFor(state, local.ID))
		}
	}
	return remote.Serve(entity, remote.About{Locals: config.Locals, Peers: describePeers(config)}, sockets)
}

func announce(out *cli.Output, entity *ccsds.Entity, config ccsds.Config) {
	event := entityServingEvent{Event: "serving", Address: entity.Address(), Dir: config.Dir}
	for _, local := range config.Locals {
		event.Entities = append(event.Entities, local.ID)
	}
	folder := ""
	if config.Dir != "" {
		folder = fmt.Sprintf("; files are in %s", config.Dir)
	}
	out.Printf("serving as entity %s, listening on %v%s", localLabels(config.Locals), event.Address, folder)
	cli.Notify(out, event)
}

// monitor shows progress, and cancels transactions that outlast the timeout, until it is time to stop.
func monitor(stop <-chan struct{}, out *cli.Output, entity *ccsds.Entity, timeout time.Duration) {
	ticker := time.NewTicker(servercli.ProgressEvery)
	defer ticker.Stop()
	for shown := map[ccsds.ID]bool{}; ; {
		select {
		case <-stop:
			return
		case <-entity.Done():
			return
		case <-ticker.C:
		}
		moving := map[ccsds.ID]bool{}
		for _, t := range entity.Transactions(0) {
			if !hasEnded(t) && timeout > 0 && time.Since(t.Started) > timeout {
				out.Printf("%v: timed out after %v", t.ID, cli.Duration(timeout))
				_ = entity.Cancel(t.ID) // it may have ended meanwhile
			} else if isMoving(t) {
				moving[t.ID] = true
				out.Progress(t.ID.String(), t.Destination, t.Progress, t.Size)
			}
		}
		for id := range shown {
			if !moving[id] {
				out.Finish(id.String())
			}
		}
		shown = moving
	}
}
