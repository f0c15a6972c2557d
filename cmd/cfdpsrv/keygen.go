package main

import (
	"cmp"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/cli/servercli"
	"github.com/coherentcast/cfdp/internal/wire/keys"
)

type keyEvent struct {
	Event string `json:"event"`
	Kind  string `json:"kind"`
	Path  string `json:"path"`
	Key   string `json:"key,omitempty"` // only the public one
}

var keyTexts = map[keys.Kind]struct{ kind, advice string }{
	keys.Signing: {"signing", "secret: keep it on the sender, and give it to --sign"},
	keys.Public:  {"public", "public: copy it to the receivers, and give it to --trust"},
	keys.Shared:  {"shared", "secret: to encrypt, copy it to every machine, and give it to --key-file"},
}

func keygenCommand(o *servercli.Options) *cli.Command {
	return &cli.Command{
		Name: "keygen", Usage: "make keys for signing and for encryption", ArgsUsage: "[FOLDER]",
		Examples: []cli.Example{
			{Purpose: "Make signing.key, signing.pub and shared.key here", Command: "cfdpsrv keygen"},
			{Purpose: "Make them in another folder", Command: "cfdpsrv keygen /etc/cfdp"},
		},
		Groups: []cli.FlagGroup{servercli.OutputGroup},
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() > 1 {
				return cli.Usagef("keygen takes at most one folder")
			}
			files, err := keys.Generate(cmp.Or(call.Args().First(), "."))
			if err != nil {
				return err
			}
			var public string
			for _, f := range files {
				event := keyEvent{Event: "key", Kind: keyTexts[f.Kind].kind, Path: f.Path}
				if f.Kind == keys.Public {
					event.Key, public = f.Key, f.Key
				}
				cli.Notify(out, event)
				out.Resultf("%s is %s", display.Printable(f.Path), keyTexts[f.Kind].advice)
			}
			out.Printf("--trust also takes the public key itself: %s", public)
			return nil
		}),
	}
}
