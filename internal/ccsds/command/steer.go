package command

import (
	"errors"
	"fmt"
	"strings"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
)

type remoteEvent struct {
	transactionEvent
	ccsds.RemoteStatus
}

type opportunityEvent struct {
	Event   string `json:"event"`
	Peer    uint64 `json:"peer"`
	Send    bool   `json:"send"`
	Receive bool   `json:"receive"`
}

// steering is a command about a running entity's transactions.
type steering struct {
	entity  entityFlags
	command remote.Command
}

// steeringWording is for commands that only look for an entity, and never start one.
var steeringWording = map[string]cli.Wording{
	"timeout": {Usage: "give up after this long", Default: "none"},
	"entity":  {Usage: "which running entity, by number or name, if there are several"},
	"peer":    {Usage: "`PEER` which peer, by number or name, if there are several"},
	"config":  {Usage: "the YAML file that the entity was started with"},
	"state":   {Usage: "the database that the entity was started with", Default: servercli.DefaultState},
	"control": {Usage: "the Unix socket that the entity was started with", Default: defaultControl},
}

func steeringCommands(o *servercli.Options) []*cli.Command {
	s := &steering{entity: entityFlags{global: o}}
	atPeer := cli.Switch("remote", &s.command.Remote, "ask the peer to do it at its end")
	commands := []*cli.Command{{
		Name: "suspend", Usage: "pause a transaction's PDUs and timers", ArgsUsage: "ID",
		Examples: example("Have the sender of a download pause it", "suspend 11:17 --remote"),
		Flags:    []ucli.Flag{atPeer},
		Action:   driverAction(o, s.steer(remote.Suspend, "suspended")),
	}, {
		Name: "resume", Usage: "let a suspended transaction go on", ArgsUsage: "ID",
		Examples: example("Go on after a suspend or a fault", "resume 5:17"),
		Flags:    []ucli.Flag{atPeer},
		Action:   driverAction(o, s.steer(remote.Resume, "resumed")),
	}, {
		Name: "cancel", Usage: "end a transaction at both ends", ArgsUsage: "ID",
		Examples: example("Stop transaction 17 of entity 5", "cancel 5:17"),
		Action:   driverAction(o, s.steer(remote.Cancel, "cancelled")),
	}, {
		Name: "report", Usage: "show a transaction, or all that are open or recent", ArgsUsage: "[ID]",
		Examples: example("List the transactions of entity 5", "report --entity 5"),
		Flags:    []ucli.Flag{atPeer},
		Action:   driverAction(o, s.steer(remote.Report, "")),
	}, {
		Name: "prompt", Usage: "ask the receiver of a class 2 transaction what it lacks", ArgsUsage: "ID",
		Examples: example("Get a NAK before the pass ends", "prompt 5:17"),
		Flags:    []ucli.Flag{cli.Switch("keep-alive", &s.command.KeepAlive, "ask how far it has got instead")},
		Action:   driverAction(o, s.steer(remote.Prompt, "prompted")),
	}, {
		Name: "freeze", Usage: "stop the timers and PDUs for a peer that is out of reach", ArgsUsage: "[PEER]",
		Examples: example("Wait for the next pass of entity 11", "freeze 11"),
		Flags: []ucli.Flag{
			cli.Switch("keep-sending", &s.command.Send, "go on sending: the peer hears us, but cannot answer"),
			cli.Switch("keep-receiving", &s.command.Hear, "go on receiving: we hear the peer, but cannot answer"),
		},
		Action: driverAction(o, s.freeze),
	}, {
		Name: "thaw", Usage: "go on with a peer that is in reach again", ArgsUsage: "[PEER]",
		Examples: example("Begin a pass of entity 11", "thaw 11"),
		Action:   driverAction(o, s.thaw),
	}}
	for _, command := range commands {
		request := cli.FlagGroup{Title: "Request"}
		for _, flag := range command.Flags {
			request.Common += flag.Names()[0] + " "
		}
		request.Common += "timeout"
		command.Flags = append(command.Flags, s.entity.namingFlags()...)
		command.Groups = []cli.FlagGroup{
			request, {Title: "Which entity", Common: "entity peer config state control"}, servercli.OutputGroup,
		}
		command.Wording = steeringWording
	}
	return commands
}

func example(purpose, words string) []cli.Example {
	return []cli.Example{{Purpose: purpose, Command: "cfdpsrv ccsds " + words}}
}

func (s *steering) findRunning(call *ucli.Context) (*foundEntity, error) {
	e, err := s.entity.find(call.Context)
	if err == nil && e.client == nil {
		return nil, errors.New(e.notRunning())
	}
	return e, err
}

// steer returns the action of a verb. done names its event.
func (s *steering) steer(verb remote.Verb, done string) func(*ucli.Context, *cli.Output) error {
	return func(call *ucli.Context, out *cli.Output) error {
		c := s.command
		c.Verb = verb
		if verb == remote.Report && call.NArg() == 0 && !c.Remote {
			c.Verb = remote.Transactions
		} else if call.NArg() != 1 {
			return cli.Usagef("%s takes one transaction's ID, such as 5:17; 'cfdpsrv ccsds report' lists them", verb)
		} else if err := c.ID.UnmarshalText([]byte(call.Args().First())); err != nil {
			return cli.Usagef("%w", err)
		}
		e, err := s.findRunning(call)
		if err != nil {
			return err
		}
		c.Options.Route = ccsds.Route{Local: e.local, Peer: s.entity.peerName("")}
		reply, err := e.client.Do(call.Context, c, nil, nil)
		switch {
		case err != nil:
			return quotingPeer(err)
		case c.Remote:
			return showRemote(out, c, reply.Remote)
		case c.Verb == remote.Transactions:
			showTransactions(out, reply.Transactions)
		case c.Verb == remote.Report:
			showTransactions(out, []ccsds.Transaction{reply.Transaction})
		default:
			cli.Notify(out, transactionEvent{done, c.ID})
			out.Printf("%v: %s", c.ID, done)
		}
		return nil
	}
}

// showRemote returns an error if the peer answered, but did not do it.
func showRemote(out *cli.Output, c remote.Command, status ccsds.RemoteStatus) error {
	cli.Notify(out, remoteEvent{transactionEvent{"remote", c.ID}, status})
	state := status.Status
	if status.Suspended {
		state = "suspended"
	}
	gone := status.Status == "terminated" || status.Status == "unrecognized"
	if c.Verb != remote.Report && (gone || status.Suspended != (c.Verb == remote.Suspend)) {
		return fmt.Errorf("the peer did not %s %v, which it says is %s", c.Verb, c.ID, state)
	}
	out.Resultf("%v is %s at the peer", c.ID, state)
	for line := range strings.Lines(status.Report) {
		out.Resultf("  %s", display.Printable(strings.TrimRight(line, "\r\n")))
	}
	if status.Status == "unrecognized" {
		return fmt.Errorf("the peer does not know transaction %v", c.ID)
	}
	return nil
}

func (s *steering) freeze(call *ucli.Context, out *cli.Output) error {
	state := "frozen"
	switch c := s.command; {
	case c.Send && c.Hear:
		return cli.Usagef("--keep-sending and --keep-receiving together freeze nothing; use thaw")
	case c.Send:
		state = "frozen, but still sent to"
	case c.Hear:
		state = "frozen, but still heard"
	}
	return s.setOpportunity(call, out, state)
}

func (s *steering) thaw(call *ucli.Context, out *cli.Output) error {
	s.command.Send, s.command.Hear = true, true
	return s.setOpportunity(call, out, "thawed")
}

func (s *steering) setOpportunity(call *ucli.Context, out *cli.Output, state string) error {
	if call.NArg() > 1 {
		return cli.Usagef("%s takes one peer", call.Command.Name)
	}
	e, err := s.findRunning(call)
	if err != nil {
		return err
	}
	peer, err := choosePeer(e.client.Peers, s.entity.peerName(call.Args().First()), "after the command")
	if err != nil {
		return err
	}
	c := s.command
	c.Verb, c.Options.Peer = remote.Opportunity, fmt.Sprint(peer.ID)
	if _, err := e.client.Do(call.Context, c, nil, nil); err != nil {
		return err
	}
	cli.Notify(out, opportunityEvent{"opportunity", peer.ID, c.Send, c.Hear})
	out.Printf("peer %s is %s", entityLabel(peer.ID, peer.Name), state)
	return nil
}
