package e2e

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

var (
	signing    = []string{"--sign", "keys/signing.key"}
	trusting   = []string{"--trust", "keys/signing.pub"}
	encrypting = []string{"--key-file", "keys/shared.key"}
)

// shareKeys gives every host the same two sets of keys, in keys and in wrong.
func shareKeys(t *testing.T, lan *lab.LAN) {
	t.Helper()
	for _, dir := range []string{"keys", "wrong"} {
		cfdpsrv(t, lan.Server, "keygen", dir).succeeds()
		for _, host := range lan.Receivers {
			must(t, os.Symlink(at(lan.Server, dir), at(host, dir)))
		}
	}
}

func with(flags []string, args ...string) []string { return append(args, flags...) }

func TestKeygenMakesPrivateFilesAndReplacesNone(t *testing.T) {
	host := essentialLAN(t, lab.Options{}).Server
	made := cfdpsrv(t, host, "keygen").succeeds().prints("--sign", "--trust", "--key-file")
	for _, name := range []string{"signing.key", "shared.key", "signing.pub"} {
		info, err := os.Stat(at(host, name))
		must(t, err)
		key, err := os.ReadFile(at(host, name))
		must(t, err)
		shown, secret := strings.Contains(made.Stdout()+made.Stderr(), string(key)), name != "signing.pub"
		if (info.Mode() == 0o600) != secret || shown == secret {
			t.Errorf("%s has mode %v; shown: %v", name, info.Mode(), shown)
		}
	}
	shared, err := os.ReadFile(at(host, "shared.key"))
	must(t, err)
	must(t, os.Remove(at(host, "signing.key")))
	cfdpsrv(t, host, "keygen").failsWith("signing.pub exists")
	wantOnly(t, host, ".", "shared.key", "signing.pub")
	wantFile(t, host, "shared.key", shared)
	must(t, os.Chmod(at(host, "shared.key"), 0o644))
	serve(t, host, "--key-file", "shared.key").prints("chmod 600")
}

func TestMistakesWithKeysExitWithTwo(t *testing.T) {
	lan := newLAN(t, lab.Options{})
	shareKeys(t, lan)
	writeFile(t, lan.Server, "empty", 0)
	for line, want := range map[string]string{
		"cfdpsrv send a --wire cftp --sign keys/signing.key":                      "cftp wire",
		"cfdpsrv serve . --wire native,rfc1235 --key-file keys/shared.key":        "rfc1235 wire",
		"cfdpsrv concentrate --upstream a --wire cftp --key-file keys/shared.key": "cftp wire",
		"cfdpcln get a --wire rfc1235 --trust keys/signing.pub":                   "rfc1235 wire",
		"cfdpcln listen --dir a --wire cftp --key-file keys/shared.key":           "cftp wire",
		"cfdpsrv send a --sign keys/signing.pub":                                  "is a public key",
		"cfdpsrv send a --key-file empty":                                         "holds no key",
		"cfdpsrv send a --key-file=":                                              "is empty",
		"cfdpsrv submit a --sign keys/signing.key":                                "give it to serve",
		"cfdpsrv serve . --allow 10.0.0.0/33":                                     "--allow",
		"cfdpcln ls --trust keys/signing.key":                                     "is a secret signing key",
		"cfdpcln ls --trust=":                                                     "no file",
		"cfdpcln ls --trust cfdp-public-key-v1:AAAA":                              "cut short",
		"cfdpcln listen --dir a --history h":                                      "needs --trust",
	} {
		words := strings.Fields(line)
		start(t, lan.Server, lab.Program(t, words[0]), words[1:]...).exits(exitUsage).prints(want)
	}
}

func TestSignedFilesArrive(t *testing.T) {
	lan := essentialLAN(t, lab.Options{Receivers: 1})
	shareKeys(t, lan)
	host, content := lan.Receivers[0], writeFile(t, lan.Server, "served/a", mebibyte)
	must(t, host.Lose(3, "udp dport 6121"))
	public, err := os.ReadFile(at(host, "keys/signing.pub"))
	must(t, err)

	server := serve(t, lan.Server, signing...)
	cfdpcln(t, host, "get", "a", "--trust", "wrong/signing.pub", "--trust",
		string(public)).succeeds().prints("signed and verified")
	wantFile(t, host, "a", content)
	server.interrupt().succeeds()

	listener := listen(t, host, with(trusting, "--count", "1")...)
	cfdpsrv(t, lan.Server, with(signing, "send", "served/a", "--expect", "1")...).succeeds()
	listener.succeeds()
	wantFile(t, host, "inbox/a", content)

	listener = listen(t, host, with(trusting, "--count", "1", "--silent")...)
	cfdpsrv(t, lan.Server, with(signing, "send", "served/a", "--name", "b", "--one-way")...).succeeds()
	listener.succeeds()
	wantFile(t, host, "inbox/b", content)
}

func TestKeysThatDoNotFitAreNamed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		server, client []string
		want           string
	}{
		"unsigned":       {nil, trusting, "not signed by a trusted key"},
		"wrongly signed": {[]string{"--sign", "wrong/signing.key"}, trusting, "not signed by a trusted key"},
		"another key":    {[]string{"--key-file", "wrong/shared.key"}, encrypting, "a different key"},
		"no key here":    {encrypting, nil, "give the same key here"},
		"no key there":   {nil, encrypting, "does not encrypt"},
	} {
		t.Run(name, func(t *testing.T) {
			longUnlessNamed(t, "wrongly signed", "another key")
			lan := newLAN(t, lab.Options{Receivers: 1})
			shareKeys(t, lan)
			host := lan.Receivers[0]
			writeFile(t, lan.Server, "served/a", 10*kibibyte)
			server := serve(t, lan.Server, c.server...)
			plainClient(t, host, with(c.client, "get", "a", "-o", inbox+"/")...).failsWith(c.want)
			server.interrupt().succeeds()
			listener := listen(t, host, c.client...)
			cfdpsrv(t, lan.Server, with(c.server, "send", "served/a", "--timeout", "1s")...).exits(exitFailure)
			listener.prints(c.want).interrupt().succeeds()
			wantOnly(t, host, inbox)
		})
	}
}

func TestEncryptionHidesNamesAndContent(t *testing.T) {
	t.Parallel()
	const name = "a-secret-name"
	// The run without a key shows that the capture would find them.
	for mode, flags := range map[string][]string{"plain": nil, "encrypted": encrypting} {
		t.Run(mode, func(t *testing.T) {
			lan := newLAN(t, lab.Options{Receivers: 2})
			shareKeys(t, lan)
			host, relay, content := lan.Receivers[0], lan.Receivers[1], writeFile(t, lan.Server, name, mebibyte)
			must(t, host.Lose(5, "udp dport 6121"))
			must(t, lan.Server.Drop("ip saddr != "+relay.IP.String()))
			data, feedback := capture(t, relay, dataPort), capture(t, relay, controlPort)
			concentrate(t, relay, lan.Server, flags...)
			listener := listen(t, host, with(flags,
				with(trusting, "--count", "1", "--nak-to", relay.IP.String())...)...)
			cfdpsrv(t, lan.Server, with(flags,
				with(signing, "send", name, "--expect", "1", "--rate", "20M")...)...).succeeds()
			listener.succeeds()
			wantFile(t, host, inbox+"/"+name, content)

			down, up := data.stop(), feedback.stop()
			if len(down) == 0 || len(up) == 0 {
				t.Fatalf("captured %d packets of data and %d of feedback", len(down), len(up))
			}
			all, shown := bytes.Join(down, nil), 0
			for offset := 0; offset < len(content); offset += 64 * kibibyte {
				shown += bytes.Count(all, content[offset:offset+16])
			}
			for what, seen := range map[string]bool{"the name": bytes.Contains(all, []byte(name)), "content": shown > 0,
				"a NAK": holdsNAK(up)} {
				if seen != (flags == nil) {
					t.Errorf("%s is seen: %v", what, seen)
				}
			}
		})
	}
}

func TestAllowKeepsOthersOut(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 2})
	friend, stranger, content := lan.Receivers[0], lan.Receivers[1], writeFile(t, lan.Server, "served/a", 10*kibibyte)
	server := serve(t, lan.Server, "--allow", "192.0.2.0/24", "--allow", friend.IP.String())
	cfdpcln(t, stranger, "get", "a", "--timeout", "1s").failsWith("no server")
	server.prints("outside --allow")
	if count := datagramsSent(t, lan.Server); count > 0 {
		t.Errorf("the stranger drew %d datagrams", count)
	}
	cfdpcln(t, friend, "get", "a").succeeds()
	wantFile(t, friend, "a", content)
}

func TestListenerKeepsToItsLimits(t *testing.T) {
	lan := newLAN(t, lab.Options{Receivers: 1})
	host := lan.Receivers[0]
	own, pushed := writeFile(t, host, "inbox/a", 100), writeFile(t, lan.Server, "a", 10*kibibyte)
	writeFile(t, lan.Server, "large", 10*kibibyte+1)
	listen(t, host, "--max-size", "10K", "--max-files", "2")
	cfdpsrv(t, lan.Server, "send", "large").exits(exitFailure).prints("--max-size")
	cfdpsrv(t, lan.Server, "send", "a", "--expect", "1").succeeds()
	cfdpsrv(t, lan.Server, "send", "a", "--name", "b", "--expect", "1").succeeds()
	cfdpsrv(t, lan.Server, "send", "a", "--name", "c").exits(exitFailure).prints("--max-files")
	wantOnly(t, host, inbox, "a", "a (1)", "b")
	wantFile(t, host, "inbox/a", own)
	wantFile(t, host, "inbox/a (1)", pushed)
}
