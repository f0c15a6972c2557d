// Package command is 'cfdpsrv ccsds': its flags, how it finds a running entity or starts one, and its printing.
package command

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
)

// New returns the ccsds command, with all its subcommands.
func New(o *servercli.Options) *cli.Command {
	return &cli.Command{
		Name: "ccsds", Usage: "exchange files with a spacecraft or a ground station",
		Description: "The protocol is CCSDS 727.0-B-5. Run an entity with serve, and drive it with the others; " +
			"put, get and ls also work alone.",
		Warning: "CCSDS has no security: whoever can reach the port can act as any peer.",
		Examples: []cli.Example{
			{Purpose: "Run entity 5, which speaks to entity 11",
				Command: "cfdpsrv ccsds serve --entity 5 --listen 127.0.0.1:5111" + cli.NextLine +
					"--peer 11=127.0.0.1:5222 --dir files"},
			{Purpose: "Have it send a file", Command: "cfdpsrv ccsds put plan.bin"},
			{Purpose: "Send one alone, from the port that the peer sends to",
				Command: "cfdpsrv ccsds put plan.bin --entity 5 --listen 127.0.0.1:5111" + cli.NextLine +
					"--peer 11=127.0.0.1:5222"},
		},
		Groups:   []cli.FlagGroup{servercli.OutputGroup},
		Explains: "key-file sign " + multicastFlags,
		Subcommands: append([]*cli.Command{serveCommand(o), putCommand(o), getCommand(o), listCommand(o)},
			steeringCommands(o)...),
	}
}

// wording says what the global flags mean for CCSDS. Only --timeout differs among its commands.
func wording(timeout string) map[string]cli.Wording {
	return map[string]cli.Wording{
		"timeout": {Usage: timeout, Default: "none"},
		"rate":    {Usage: "the most bits a second to send, such as 2M", Default: "starts at 10M, and adapts"},
		"state":   {Usage: "the entity's SQLite database", Default: servercli.DefaultState},
		"control": {Usage: "the Unix socket on which the entity takes commands", Default: defaultControl},
	}
}

const defaultControl = "beside the --state file"

// multicastFlags are the global flags, other than the keys, that only a gateway uses.
const multicastFlags = "wire interface group port data-port block-size ack-wait compress ttl broadcast retain"

// refuseMulticastFlags keeps a user from believing that they affect CCSDS.
func refuseMulticastFlags(call *ucli.Context, out *cli.Output) error {
	for _, name := range []string{"key-file", "sign"} {
		if call.IsSet(name) {
			return cli.Usagef("--%s cannot protect CCSDS, which has no security of its own; "+
				"leave it out, and protect the link", name)
		}
	}
	for name := range strings.FieldsSeq(multicastFlags) {
		if call.IsSet(name) {
			out.Printf("warning: --%s is for multicast, and has no effect on CCSDS", name)
		}
	}
	return nil
}

// driverAction is o.Action for the commands that drive an entity. Its context ends with --timeout.
func driverAction(o *servercli.Options, action func(*ucli.Context, *cli.Output) error) ucli.ActionFunc {
	return o.Action(func(call *ucli.Context, out *cli.Output) error {
		if err := refuseMulticastFlags(call, out); err != nil {
			return err
		}
		if o.Timeout > 0 {
			timedOut := fmt.Errorf("timed out after %v", o.Timeout)
			ctx, release := context.WithTimeoutCause(call.Context, time.Duration(o.Timeout), timedOut)
			defer release()
			call.Context = ctx
		}
		err := action(call, out)
		if errors.Is(err, ccsds.ErrInvalid) {
			return cli.Usagef("%w", err)
		}
		return err
	})
}

// peerError escapes an error that may quote a peer, whose line breaks could otherwise forge a line.
type peerError struct{ error }

func (e peerError) Error() string { return display.Printable(e.error.Error()) }
func (e peerError) Unwrap() error { return e.error }

func quotingPeer(err error) error {
	if err == nil {
		return nil
	}
	return peerError{err}
}
