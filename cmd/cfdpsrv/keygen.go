package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli"
	"github.com/coherentcast/cfdp/internal/cli/display"
	"github.com/coherentcast/cfdp/internal/wire/keys"
)

type keyEvent struct {
	Event string `json:"event"`
	Kind  string `json:"kind"`
	Path  string `json:"path"`
	Key   string `json:"key,omitempty"` // only the public one
}

type keyFile struct {
	kind, path, key, advice string
	mode                    fs.FileMode
}

func keygenCommand(o *options) *ucli.Command {
	return &ucli.Command{
		Name: "keygen", Usage: "make keys for signing and for encryption", ArgsUsage: "[FOLDER]",
		CustomHelpTemplate: cli.Examples(
			cli.Example{Purpose: "Make signing.key, signing.pub and shared.key here", Command: "cfdpsrv keygen"},
			cli.Example{Purpose: "Make them in another folder", Command: "cfdpsrv keygen /etc/cfdp"},
		),
		Action: o.Action(func(call *ucli.Context, out *cli.Output) error {
			if call.NArg() > 1 {
				return cli.Usagef("keygen takes at most one folder")
			}
			dir := cmp.Or(call.Args().First(), ".")
			signing, public := keys.NewPair()
			files := []keyFile{
				{"signing", filepath.Join(dir, "signing.key"), signing, "secret: keep it on the sender, and give it to --sign", 0o600},
				{"public", filepath.Join(dir, "signing.pub"), public, "public: copy it to the receivers, and give it to --trust", 0o644},
				{"shared", filepath.Join(dir, "shared.key"), keys.NewShared(), "secret: to encrypt, copy it to every machine, and give it to --key-file", 0o600},
			}
			if err := os.MkdirAll(dir, 0o755); err != nil {
				return fmt.Errorf("%w; name another folder", err)
			}
			if err := writeKeys(files); err != nil {
				return err
			}
			for _, f := range files {
				event := keyEvent{Event: "key", Kind: f.kind, Path: f.path}
				if f.key == public {
					event.Key = public
				}
				emit(out, event)
				out.Resultf("%s is %s", display.Printable(f.path), f.advice)
			}
			out.Printf("--trust also takes the public key itself: %s", public)
			return nil
		}),
	}
}

// writeKeys makes all the files or none, so that the halves of a pair always match.
func writeKeys(files []keyFile) error {
	for i, f := range files {
		err := f.create()
		if err == nil {
			continue
		}
		for _, made := range files[:i] {
			_ = os.Remove(made.path) // the first error says more
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and keys are never replaced; move it away, or name another folder", f.path)
		}
		return fmt.Errorf("%w; name another folder", err)
	}
	return nil
}

func (f keyFile) create() error {
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, f.key)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		_ = os.Remove(f.path)
	}
	return err
}
