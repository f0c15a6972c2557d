package main

import (
	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
)

// ccsdsSite is what 'ccsds serve' runs beside its entity: the page, and the gateway to the site's listeners.
type ccsdsSite struct {
	web     httpFlags
	gateway bool
}

func (s *ccsdsSite) flags() []ucli.Flag {
	return append(s.web.flags(),
		&ucli.BoolFlag{Name: "gateway", Destination: &s.gateway, Usage: "multicast each file that arrives to the site's listeners"})
}

// multicasts reports whether --gateway was given.
func (s *ccsdsSite) multicasts() bool { return s.gateway }

// start starts the entity. Stop closes it and all that was started with it.
func (s *ccsdsSite) start(_ *options, _ *cli.Output, config ccsds.Config, _ bool) (entity *ccsds.Entity, stop func() error, err error) {
	if entity, err = ccsds.Start(config); err != nil {
		return nil, nil, err
	}
	return entity, entity.Close, nil
}
