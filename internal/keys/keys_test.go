package keys

import (
	"bytes"
	"crypto/ed25519"
	"strings"
	"testing"
)

func TestAPairMatches(t *testing.T) {
	signing, public := NewPair()
	seed, err := Parse(Signing, "# ours\n "+signing+" \n")
	if err != nil {
		t.Fatal(err)
	}
	key, err := Parse(Public, public)
	if err != nil || !ed25519.PublicKey(key).Equal(ed25519.NewKeyFromSeed(seed).Public()) {
		t.Errorf("got %x, %v", key, err)
	}
}

func TestMistakesAreNamedAndNeverQuoted(t *testing.T) {
	shared := NewShared()
	_, secret, _ := strings.Cut(shared, ":")
	signing, _ := NewPair()
	for text, want := range map[string]string{
		"\n": "no key", secret: "does not start", shared[:len(shared)-4]: "cut short", signing: "signing key",
		shared + "\n" + shared: "2 keys", string(Shared) + ":" + strings.Repeat("A", len(secret)): "damaged",
	} {
		if _, err := Parse(Shared, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret[:8]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func FuzzParseAll(f *testing.F) {
	key := format(Public, make([]byte, keyLen))
	f.Add(key)
	f.Add("# two\r\n" + key + " # one\n\t" + key)
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := ParseAll(Public, text)
		if (err == nil) != (len(keys) > 0) {
			t.Fatalf("%d keys and %v", len(keys), err)
		}
		for _, key := range keys {
			if again, err := Parse(Public, format(Public, key)); len(key) != keyLen || !bytes.Equal(again, key) {
				t.Fatalf("%x came back as %x, %v", key, again, err)
			}
		}
	})
}
