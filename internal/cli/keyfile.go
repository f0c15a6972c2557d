package cli

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"strings"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/cli/textfile"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/keys"
)

const (
	maxKeyFile = 64 << 10
	// maxTrusted bounds the signature checks that one forged ticket can cost.
	maxTrusted = 64
)

// KeyFile is a flag that names a key's file. It refuses an empty name, so that a script's unset variable cannot turn
// protection off.
func KeyFile(name string, into *string, usage string) ucli.Flag {
	check := func(_ *ucli.Context, path string) error {
		if path == "" {
			return Usagef("--%s is empty; name a key's file, or leave the flag out", name)
		}
		return nil
	}
	return &ucli.StringFlag{Name: name, Destination: into, Usage: usage, Action: check}
}

// SharedKeyFile returns the path that --key-file gives.
func (c *Common) SharedKeyFile() string {
	return c.keyFile
}

// SharedKey returns the text of --key-file, or nothing if it was not given.
func (c *Common) SharedKey(out *Output) (string, error) {
	return c.Secret(out, "--key-file", c.keyFile, keys.Shared)
}

// Secret returns the text of the key file that a flag names, or nothing if it names none.
func (c *Common) Secret(out *Output, flag, path string, kind keys.Kind) (string, error) {
	if path == "" {
		return "", nil
	}
	if err := c.RequireWire(flag, wire.Traits.HasKeys); err != nil {
		return "", err
	}
	if keys.Is(path) {
		return "", Usagef("%s takes a file's name, since other users can see a command line; put the key in a file",
			flag)
	}
	text, err := readKeyFile(flag, path)
	if err != nil {
		return "", err
	}
	// To Parse, no text at all means that no key is wanted.
	if _, err := keys.Parse(kind, text+"\n"); err != nil {
		return "", Usagef("%s %s: %w", flag, path, err)
	}
	info, err := os.Stat(path)
	if err == nil && runtime.GOOS != "windows" && info.Mode().IsRegular() && info.Mode()&0o044 != 0 {
		out.Logger().Warn("other users can read a secret key; run chmod 600 on it", "file", path)
	}
	return text, nil
}

// Trusted returns the text of the public keys that --trust gives, each as itself or in a file.
func (c *Common) Trusted(values []string) (string, error) {
	if len(values) == 0 {
		return "", nil
	}
	if err := c.RequireWire("--trust", wire.Traits.HasKeys); err != nil {
		return "", err
	}
	var texts []string
	count := 0
	for _, text := range values {
		source := "--trust" // a key is not quoted, since it may be a secret one given by mistake
		if !keys.Is(text) {
			var err error
			source += " " + text
			text, err = readKeyFile("--trust", text)
			if err != nil {
				return "", err
			}
		}
		found, err := keys.ParseAll(keys.Public, text)
		if err != nil {
			return "", Usagef("%s: %w", source, err)
		}
		texts, count = append(texts, text), count+len(found)
	}
	if count > maxTrusted {
		return "", Usagef("--trust gives %d keys, and the limit is %d; let senders share a signing key",
			count, maxTrusted)
	}
	return strings.Join(texts, "\n"), nil
}

func readKeyFile(flag, path string) (string, error) {
	text, err := textfile.Read(path, maxKeyFile)
	if errors.Is(err, fs.ErrNotExist) {
		return "", Usagef("%s: there is no file %q; 'cfdpsrv keygen' makes keys", flag, path)
	} else if err != nil {
		return "", Usagef("%s: %w", flag, err)
	}
	return text, nil
}
