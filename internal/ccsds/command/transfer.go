package command

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/disk/names"
)

const (
	aloneListen     = "any port"
	transferTimeout = "cancel the transaction if it is not done after this long"
)

// The sections of the help that put, get and ls share.
var (
	entityGroup = cli.FlagGroup{Title: "Which entity", Common: "entity peer listen config", Rare: "state control"}
	linkGroup   = cli.FlagGroup{
		Title: "Link", Common: "class",
		Rare: "closure checksum crc pdu-size rate packet-delay allow dscp no-offload",
	}
	outputGroup = cli.FlagGroup{Title: "Output", Rare: "json quiet"}
)

type entryEvent struct {
	Event string `json:"event"`
	ccsds.Entry
}

func peerFlag(name string, into *string) ucli.Flag {
	return cli.Text(name, into, "`PEER` which peer, by ID or name, if there are several", "")
}

func putCommand(o *servercli.Options) *cli.Command {
	t := &transferFlags{entity: entityFlags{global: o}}
	options := &t.command.Options
	return &cli.Command{
		Name: "put", Usage: "send a file, standard input (-), or only messages and requests", ArgsUsage: "FILE [DEST]",
		Examples: []cli.Example{
			{Purpose: "Have the running entity send a file", Command: "cfdpsrv ccsds put plan.bin"},
			{Purpose: "Send one alone, under another name, from the port that the peer sends to",
				Command: "cfdpsrv ccsds put plan.bin monday.bin --entity 5" + cli.NextLine +
					"--listen 127.0.0.1:5111 --peer 11=127.0.0.1:5222"},
			{Purpose: "Send what a command prints", Command: "tar c logs | cfdpsrv ccsds put - logs.tar --to 11"},
			{Purpose: "Rename a file at the peer",
				Command: "cfdpsrv ccsds put --filestore rename:new.bin:plan.bin"},
		},
		Flags: slices.Concat(t.entity.linkFlags(aloneListen), t.flags(), []ucli.Flag{
			peerFlag("to", &t.peer),
			cli.Value("segment-metadata", boundedInto(&options.SegmentMetadata, pdu.MaxSegmentMetadata),
				"`TEXT` put this in every segment; Yamcs misreads such segments", ""),
		}),
		Groups: []cli.FlagGroup{
			{Title: "Transaction", Common: "to timeout no-wait",
				Rare: "message filestore flow-label on-fault segment-metadata"},
			entityGroup, linkGroup, outputGroup,
		},
		Wording: wording(transferTimeout),
		Action: driverAction(o, func(call *ucli.Context, out *cli.Output) error {
			if err := t.chooseSource(call.Args().Slice()); err != nil {
				return err
			}
			options.Destination = call.Args().Get(1)
			options.MaxPDU, options.Delay = t.entity.pduSize, time.Duration(o.PacketDelay)
			override(call, "checksum", &options.Checksum, &t.entity.checksum)
			e, err := t.prepare(call)
			if err != nil {
				return err
			}
			overridable := []string{"class", "closure", "checksum", "pdu-size"}
			if options.Delay > 0 { // a transaction can have its own delay, but cannot do without the entity's
				overridable = append(overridable, "packet-delay")
			}
			request := entityRequest{peer: t.peer, peerFlag: "--to", overridable: overridable}
			return e.runTransfer(call, out, t.command, request)
		}),
	}
}

func (t *transferFlags) chooseSource(args []string) error {
	c := &t.command
	switch {
	case len(args) == 0 && len(c.Options.Messages)+len(c.Options.Filestore) > 0:
		c.Verb = remote.PutMessages
	case len(args) == 0 || len(args) > 2 || args[0] == "":
		return cli.Usagef("put takes one file and perhaps its name at the peer, or else --message or --filestore")
	case args[0] != "-":
		path, err := sendablePath(args[0])
		c.Verb, c.Name = remote.Put, []byte(path)
		return err
	case len(args) == 1 || args[1] == "":
		return cli.Usagef("standard input needs a name at the peer, as in 'put - NAME'")
	case c.NoWait:
		return cli.Usagef("standard input ends with this command, so it cannot go with --no-wait")
	default:
		c.Verb = remote.PutStream
	}
	return nil
}

// sendablePath returns a path that names the same file in the entity's process.
func sendablePath(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", err
	case info.IsDir():
		return "", fmt.Errorf("%s is a folder, and CCSDS sends single files; "+
			"try 'tar c %[1]s | cfdpsrv ccsds put - NAME.tar'", path)
	case !info.Mode().IsRegular():
		return "", fmt.Errorf("%s is not a regular file; send it as standard input, with 'put - NAME'", path)
	case path == "/dev/stdin" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/"):
		return filepath.EvalSymlinks(path)
	}
	return names.Absolute(path)
}

func getCommand(o *servercli.Options) *cli.Command {
	t := &transferFlags{entity: entityFlags{global: o}}
	return &cli.Command{
		Name: "get", Usage: "ask a peer for a file, and print where it is", ArgsUsage: "NAME [DEST]",
		Description: "With a running entity, DEST is a name in that entity's folder. Alone, it is a path.",
		Examples: []cli.Example{
			{Purpose: "Fetch a file into the running entity's folder",
				Command: "cfdpsrv ccsds get images/17.raw"},
			{Purpose: "Fetch one alone, on the port that the peer sends to",
				Command: "cfdpsrv ccsds get log.txt --entity 5 --listen 127.0.0.1:5111" + cli.NextLine +
					"--peer 11=127.0.0.1:5222"},
		},
		Flags: slices.Concat(
			t.entity.linkFlags(aloneListen), t.entity.folderFlags("with no entity running, put the file here", "."),
			t.flags(), []ucli.Flag{
				peerFlag("from", &t.peer),
				cli.Text("beneficiary", &t.command.Beneficiary, "`ID` have the file sent to this entity instead", ""),
			}),
		Groups: []cli.FlagGroup{
			{Title: "Transaction", Common: "from dir timeout no-wait",
				Rare: "overwrite beneficiary message filestore flow-label on-fault"},
			entityGroup, linkGroup, outputGroup,
		},
		Wording: wording(transferTimeout),
		Action: driverAction(o, func(call *ucli.Context, out *cli.Output) error {
			name, destination := call.Args().Get(0), call.Args().Get(1)
			if name == "" || call.NArg() > 2 {
				return cli.Usagef("get takes one name, and perhaps what to call the file here")
			} else if destination == "-" {
				return cli.Usagef("get cannot write to standard output; it prints the path of the file")
			}
			e, err := t.prepare(call)
			if err != nil {
				return err
			}
			request := entityRequest{
				peer: t.peer, peerFlag: "--from", overridable: []string{"class", "closure"},
				dir: cmp.Or(t.entity.dir, "."),
			}
			switch {
			case t.command.Beneficiary != "":
			case e.client == nil:
				request.dir, destination = splitDestination(request.dir, destination)
			case destination == ".":
				destination = ""
				fallthrough
			case filepath.IsAbs(destination):
				out.Printf("warning: the entity is running, so the file arrives in its folder")
			}
			t.command.Verb, t.command.Name, t.command.Options.Destination = remote.Get, []byte(name), destination
			return e.runTransfer(call, out, t.command, request)
		}),
	}
}

// splitDestination reads a local path. A folder leaves the name to the source.
func splitDestination(dir, destination string) (folder, name string) {
	path := destination
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	info, err := os.Stat(path)
	if destination == "" || strings.HasSuffix(destination, "/") || err == nil && info.IsDir() {
		return path, ""
	}
	return filepath.Dir(path), filepath.Base(path)
}

func listCommand(o *servercli.Options) *cli.Command {
	f := &entityFlags{global: o}
	request := entityRequest{peerFlag: "--from"}
	return &cli.Command{
		Name: "ls", Usage: "list a peer's directory", ArgsUsage: "[DIR]",
		Examples: []cli.Example{
			{Purpose: "List a directory of the running entity's peer", Command: "cfdpsrv ccsds ls images"},
			{Purpose: "List the top one, with no entity running",
				Command: "cfdpsrv ccsds ls --entity 5 --listen 127.0.0.1:5111 --peer 11=127.0.0.1:5222"},
		},
		Flags:   append(f.linkFlags(aloneListen), peerFlag("from", &request.peer)),
		Groups:  []cli.FlagGroup{{Title: "Request", Common: "from timeout"}, entityGroup, linkGroup, outputGroup},
		Wording: wording("give up if there is no answer after this long"),
		Action: driverAction(o, func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() > 1 {
				return cli.Usagef("ls takes at most one directory")
			}
			e, err := f.find(call.Context)
			if err != nil {
				return err
			}
			entity, err := e.openSession(call, out, request)
			if err != nil {
				return err
			}
			command := remote.Command{Verb: remote.List, Name: []byte(call.Args().First())}
			command.Options.Route = entity.route
			reply, err := entity.driver.Do(call.Context, command, nil, nil)
			for _, entry := range reply.Entries {
				cli.Notify(out, entryEvent{"entry", entry})
				if entry.Directory {
					entry.Name += "/"
				}
				out.Resultf("%s", display.Printable(entry.Name))
			}
			return cmp.Or(quotingPeer(err), entity.release())
		}),
	}
}
