package command

import (
	"slices"
	"sync"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/control/web"
)

// siteFlags say what 'ccsds serve' runs beside its entity: the page, and the gateway to the site's listeners.
type siteFlags struct {
	web     servercli.HTTPFlags
	gateway bool
	push    gatewayFlags
}

func (s *siteFlags) flags() []ucli.Flag {
	gateway := cli.Switch("gateway", &s.gateway, "multicast each file that arrives to the site's listeners")
	return slices.Concat(s.web.Flags(), []ucli.Flag{gateway}, s.push.flags())
}

// start starts the entity. Stop closes it and all that was started with it.
func (s *siteFlags) start(
	o *servercli.Options, out *cli.Output, config ccsds.Config, gateway bool,
) (entity *ccsds.Entity, stop func() error, err error) {
	config.Private = slices.Concat(o.KeyFiles(), s.web.SecretFiles())
	page, err := s.web.Resolve()
	switch {
	case err != nil:
		return nil, nil, err
	case gateway || s.gateway:
		return s.push.start(o, out, config, page)
	case s.push != gatewayFlags{}:
		return nil, nil, cli.Usagef(
			"--gateway-rate, --gateway-expect, --gateway-timeout and --spool-limit need --gateway")
	case page == nil:
		entity, err = ccsds.Start(config)
		if err != nil {
			return nil, nil, err
		}
		return entity, entity.Close, nil
	}
	// The port comes first, so that one in use takes up no transaction.
	site, err := web.Listen(web.Config{
		Address: page.Address, CertFile: page.CertFile, KeyFile: page.KeyFile, Token: page.Token, Logger: out.Logger(),
	})
	if err != nil {
		return nil, nil, err
	}
	entity, err = ccsds.Start(config)
	if err != nil {
		site.Close()
		return nil, nil, err
	}
	site.Serve(api.ForEntity(entity), nil)
	servercli.ShowLink(out, site.Link())
	return entity, sync.OnceValue(func() error {
		site.Close()
		return entity.Close()
	}), nil
}
