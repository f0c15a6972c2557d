// Package keys reads and writes the three kinds of key. Each is one line of text: its kind with a version,
// a colon, and the key with a check on it in base64.
package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
)

// Kind is what a key is for.
type Kind string

// The kinds.
const (
	Shared  Kind = "cfdp-shared-key-v1"
	Signing Kind = "cfdp-signing-key-v1"
	Public  Kind = "cfdp-public-key-v1"
)

const (
	keyLen   = 32
	checkLen = 4
)

var purposes = map[Kind]string{
	Shared:  "a shared key, for --key-file",
	Signing: "a secret signing key, for the sender's --sign",
	Public:  "a public key, for the receivers' --trust",
}

// check catches a key that was mistyped or cut short.
func check(kind Kind, key []byte) []byte {
	sum := sha256.Sum256(append([]byte(kind), key...))
	return sum[:checkLen]
}

func format(kind Kind, key []byte) string {
	return string(kind) + ":" + base64.RawURLEncoding.EncodeToString(slices.Concat(key, check(kind, key)))
}

func random() []byte {
	key := make([]byte, keyLen)
	rand.Read(key)
	return key
}

// NewShared makes a shared key.
func NewShared() string {
	return format(Shared, random())
}

// NewPair makes a signing key and its public key.
func NewPair() (signing, public string) {
	key := ed25519.NewKeyFromSeed(random())
	return format(Signing, key.Seed()), format(Public, key.Public().(ed25519.PublicKey))
}

// Is reports whether a word is meant as a key of some kind, and not as a file's name.
func Is(word string) bool {
	label, _, found := strings.Cut(strings.TrimSpace(word), ":")
	return found && purposes[Kind(label)] != ""
}

// ParseAll returns the keys in a text, of which there must be at least one. Empty lines and what follows a # are
// ignored. An error never quotes the text, which may be secret.
func ParseAll(kind Kind, text string) (keys [][]byte, err error) {
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.Join(strings.Fields(line), "")
		if line == "" {
			continue
		}
		label, encoded, _ := strings.Cut(line, ":")
		raw, err := base64.RawURLEncoding.DecodeString(encoded)
		switch found := Kind(label); {
		case found != kind && purposes[found] != "":
			return nil, fmt.Errorf("line %d is %s, and here it must be %s", i+1, purposes[found], purposes[kind])
		case found != kind:
			return nil, fmt.Errorf("line %d does not start with %q; make a key with 'cfdpsrv keygen'", i+1, kind+":")
		case err != nil || len(raw) != keyLen+checkLen || !slices.Equal(raw[keyLen:], check(kind, raw[:keyLen])):
			return nil, fmt.Errorf("the key on line %d is damaged or cut short; copy it again", i+1)
		}
		keys = append(keys, raw[:keyLen])
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("it holds no key; make one with 'cfdpsrv keygen'")
	}
	return keys, nil
}

// Parse returns the one key in a text, or nil for no text at all.
func Parse(kind Kind, text string) ([]byte, error) {
	if text == "" {
		return nil, nil
	}
	keys, err := ParseAll(kind, text)
	if err != nil {
		return nil, err
	}
	if len(keys) > 1 {
		return nil, fmt.Errorf("it holds %d keys; keep one", len(keys))
	}
	return keys[0], nil
}

// SecretsIn returns the shared and signing keys in a text, whatever stands around them.
func SecretsIn(text string) (secrets [][]byte) {
	text = strings.Join(strings.Fields(text), "")
	length := base64.RawURLEncoding.EncodedLen(keyLen + checkLen)
	for _, kind := range []Kind{Shared, Signing} {
		label := string(kind) + ":"
		for _, rest, found := strings.Cut(text, label); found; _, rest, found = strings.Cut(rest, label) {
			key, _ := ParseAll(kind, label+rest[:min(length, len(rest))]) // a damaged one is no key
			secrets = append(secrets, key...)
		}
	}
	return secrets
}
