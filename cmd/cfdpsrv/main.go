// Command cfdpsrv sends files to any number of machines at once.
package main

import (
	"os"

	"github.com/coherentcast/cfdp/internal/ccsds/command"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	udpsender "github.com/coherentcast/cfdp/internal/cli/udpcast/send"
)

func main() {
	if standIn := udpsender.Program(); standIn.IsCalled(os.Args) {
		os.Exit(standIn.Main(os.Args))
	}
	os.Exit(cli.Run(newProgram(new(servercli.Options)), os.Args))
}

func newProgram(o *servercli.Options) cli.Program {
	return cli.Program{Version: cli.Version(), OtherFlags: receiverFlags, Root: &cli.Command{
		Name: "cfdpsrv", Usage: "send a file once, and any number of machines have it, verified",
		Examples: []cli.Example{
			{Purpose: "Push a file to 30 machines that run 'cfdpcln listen'",
				Command: "cfdpsrv send --expect 30 slides.pdf"},
			{Purpose: "Let machines fetch what is in a folder, with 'cfdpcln get'",
				Command: "cfdpsrv serve /srv/images"},
		},
		Flags: o.Flags(),
		Groups: []cli.FlagGroup{
			{Title: "Sending", Rare: "rate timeout packet-delay block-size compress wire ack-wait"},
			{Title: "Network", Rare: "interface group port data-port ttl broadcast dscp no-offload"},
			{Title: "Security", Rare: "sign key-file allow"},
			{Title: "State", Rare: "state control retain"},
			servercli.OutputGroup,
		},
		Subcommands: []*cli.Command{
			serveCommand(o), sendCommand(o), submitCommand(o), statusCommand(o), cancelCommand(o), receiptsCommand(o),
			concentrateCommand(o), keygenCommand(o), command.New(o),
		},
	}}
}

// receiverFlags are those that only cfdpcln has. A test in packaging holds the list complete.
const receiverFlags = `again count exec exec-untrusted history match max-files max-size nak-to on-exists output retries
	server silent source stdout tcp tout1 tout2 tout3 trust`
