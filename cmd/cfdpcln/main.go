// Command cfdpcln receives files that cfdpsrv sends.
package main

import (
	"os"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

func main() {
	os.Exit(cli.Run(newApp(), os.Args))
}

// options holds the flags that more than one command takes.
type options struct {
	cli.Common
	server string
}

func newApp() *ucli.App {
	o := new(options)
	return &ucli.App{
		Name: "cfdpcln", Usage: "receive files that are sent once to many machines", Version: cli.Version(),
		Flags:    o.Flags("give up after this `DURATION` without progress", "30s, and 3s to find a server"),
		Commands: []*ucli.Command{getCommand(o), listenCommand(o), listCommand(o)},
		CustomAppHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Fetch a file from whichever server has it", Command: "cfdpcln get image.iso"},
			cli.Example{Purpose: "Keep whatever is pushed", Command: "cfdpcln listen --dir ~/Handouts"},
		),
	}
}

func (o *options) serverFlag() ucli.Flag {
	return &ucli.StringFlag{Name: "server", Destination: &o.server, Usage: "ask only this `HOST`", DefaultText: "search the network"}
}

func (o *options) config(out *cli.Output) client.Config {
	return client.Config{
		Server: o.server, Interface: o.Interface, Group: o.Group.Addr, Port: uint16(o.Port), DataPort: uint16(o.DataPort),
		NoOffload: o.NoOffload, Timeout: time.Duration(o.Timeout),
		Logger: out.Logger(), OnEvent: func(e client.Event) { show(out, e) },
	}
}
