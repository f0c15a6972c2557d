package command

import (
	"cmp"
	"math"
	"sync"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/gateway"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/disk/store"
	"github.com/coherentcast/cfdp/internal/wire"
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
		cli.Value("gateway-rate", &f.rate,
			"`RATE` the most bits a second to multicast, such as 100M", "adapts; 20M on cftp"),
		cli.Count("gateway-expect", &f.expect, 1, math.MaxInt32,
			"`N` keep each push open for latecomers until N listeners have confirmed", "all that answer"),
		cli.Value("gateway-timeout", &f.timeout,
			"`DURATION` fail a push that is not done this long after its file arrived", "none"),
		cli.Value("spool-limit", &f.spoolLimit, "`SIZE` the most disk space for the gateway's copies of files", "64G"),
	}
}

// serverConfig has no Dir, so that nothing can be fetched. The entity's rate and delay are not the site's.
func (f *gatewayFlags) serverConfig(
	o *servercli.Options, out *cli.Output, state string,
) (config server.Config, err error) {
	switch {
	case f.rate != 0 && f.rate < servercli.MinRate:
		return config, cli.Usagef("--gateway-rate is %d bits a second; want at least 2k (100 Mbit/s is 100M)", f.rate)
	case state == store.Memory:
		return config, cli.Usagef("a gateway keeps its queue in the state file, so --state cannot be %s", state)
	case state == "":
		state, err = store.DefaultPath()
	}
	err = cmp.Or(err, o.RequireWire("a gateway", wire.Traits.CanPush))
	if err != nil {
		return config, err
	}
	config, err = o.ServerConfig(out)
	config.Rate, config.PacketDelay, config.State = int64(f.rate), 0, state
	config.Queue = &server.QueueConfig{SpoolLimit: int64(f.spoolLimit)}
	return config, err
}

// start starts an entity with a gateway. Stop closes both.
func (f *gatewayFlags) start(o *servercli.Options, out *cli.Output, config ccsds.Config, page *server.HTTPConfig) (
	entity *ccsds.Entity, stop func() error, err error,
) {
	multicast, err := f.serverConfig(o, out, config.State)
	if err != nil {
		return nil, nil, err
	}
	multicast.HTTP = page
	g, err := gateway.Start(gateway.Config{
		Entity: config, Server: multicast,
		Push: control.Options{Expect: f.expect, Timeout: time.Duration(f.timeout).Seconds()},
		OnQueued: func(name string, job int64) {
			out.Printf("%s: queued for the listeners as job %d", display.Printable(name), job)
		},
		OnDropped: func(path string, why error) {
			out.Errorf("%s will not be multicast: %s", display.Printable(path), display.Printable(why.Error()))
		},
	})
	if err != nil {
		return nil, nil, err
	}
	if page != nil {
		servercli.ShowLink(out, g.Server.Link())
	}
	out.Printf("files that arrive go on to %v", g.Server)
	endProgress := servercli.ShowProgress(out, g.Server, 1)
	return g.Entity, sync.OnceValue(func() error {
		endProgress()
		return g.Close()
	}), nil
}
