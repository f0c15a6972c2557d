package keys

import (
	"bytes"
	"crypto/ed25519"
	"slices"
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
		_, err := Parse(Shared, text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret[:8]) {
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

func TestSecretsAreFoundWhateverStandsAroundThem(t *testing.T) {
	shared := NewShared()
	signing, public := NewPair()
	for text, want := range map[string]int{
		shared:                                1,
		"# ours\r\n" + signing + " # new\r\n": 1,
		"# " + shared:                         1,
		shared[:9] + " " + shared[9:30] + "\t" + shared[30:]: 1,
		`KEY="` + shared + `"`:                               1,
		shared + " is the lab's":                             1,
		`{"a":"` + shared + `","b":"` + signing + `"}`:       2,
		shared + "," + NewShared():                           2,
		public:                                               0,
		shared[:len(shared)-1]:                               0,
		string(Shared) + ":" + strings.Repeat("A", 48):       0,
		"it starts with " + string(Shared):                   0,
	} {
		if got := SecretsIn(text); len(got) != want {
			t.Errorf("%q holds %d secrets, want %d", text, len(got), want)
		}
	}
}

func FuzzSecretsIn(f *testing.F) {
	key := bytes.Repeat([]byte{7}, keyLen)
	f.Add(`key = "`, `" # ours`)
	f.Add(string(Shared)+":", "\n"+format(Signing, key))
	f.Fuzz(func(t *testing.T, before, after string) {
		found := SecretsIn(before + format(Shared, key) + after)
		if !slices.ContainsFunc(found, func(k []byte) bool { return bytes.Equal(k, key) }) {
			t.Fatalf("found only %x", found)
		}
	})
}
