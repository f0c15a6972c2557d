// Command cfdpsrv sends files to any number of machines at once.
package main

import (
	"os"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/ccsds/command"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
)

func main() {
	os.Exit(cli.Run(newApp(), os.Args))
}

func newApp() *ucli.App {
	o := new(servercli.Options)
	app := &ucli.App{
		Name: "cfdpsrv", Usage: "send a file once, and any number of machines have it, verified", Version: cli.Version(),
		Flags: o.Flags(),
		Commands: []*ucli.Command{serveCommand(o), sendCommand(o),
			submitCommand(o), statusCommand(o), cancelCommand(o), receiptsCommand(o), concentrateCommand(o), keygenCommand(o), command.New(o)},
		CustomAppHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Let machines fetch what is in a folder", Command: "cfdpsrv serve /srv/images"},
			cli.Example{Purpose: "Push a file to 30 listeners", Command: "cfdpsrv send --expect 30 slides.pdf"},
		),
	}
	unlistMulticastFlags(app)
	cli.ShareEnvironment(app, receiverFlags)
	return app
}

// receiverFlags are those that only cfdpcln has. A test in packaging holds the list complete.
const receiverFlags = `again count exec exec-untrusted history match max-files max-size nak-to on-exists output retries server silent
	source stdout tcp tout1 tout2 tout3 trust`

// unlistMulticastFlags spares 'ccsds serve', whose gateway uses them.
func unlistMulticastFlags(app *ucli.App) {
	group := app.Command("ccsds")
	for _, command := range append([]*ucli.Command{group}, group.Subcommands...) {
		if command.Name != "serve" {
			cli.Unlist(app, command, "key-file", "sign", "wire", "interface", "group", "port", "data-port",
				"block-size", "ack-wait", "compress", "ttl", "broadcast", "retain")
		}
	}
}
