package main

import (
	"io/fs"
	"os"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/internal/cli"
)

var onExistsChoices = map[string]client.OnExists{
	"rename": client.Rename, "replace": client.Replace, "skip": client.Skip,
}

func onExistsFlag(into *client.OnExists, byDefault string) ucli.Flag {
	*into = onExistsChoices[byDefault]
	return &ucli.StringFlag{
		Name: "on-exists", Usage: "`ACTION` if the name is taken: rename, replace or skip",
		DefaultText: byDefault,
		Action: func(_ *ucli.Context, word string) error {
			choice, known := onExistsChoices[word]
			if !known {
				return cli.Usagef("--on-exists is %q; want rename, replace or skip", word)
			}
			*into = choice
			return nil
		},
	}
}

// namesStdout also knows a link such as /dev/stdout, so that nothing else is printed into the content.
func namesStdout(path string) bool {
	if _, notALink := os.Readlink(path); notALink != nil {
		return path == "-"
	}
	named, err := os.Stat(path)
	stdout, stdoutErr := os.Stdout.Stat()
	return err == nil && stdoutErr == nil && os.SameFile(named, stdout) && named.Mode().Type() != fs.ModeDevice
}
