package gateway

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control/api"
)

func TestAFileIsNamedFromTheFolderThatItArrivedIn(t *testing.T) {
	config := ccsds.Config{
		Dir: "/d", Locals: []ccsds.Local{{ID: 5}, {ID: 6, Dir: "/d/six"}},
		Peers:   []ccsds.Peer{{ID: 11}, {ID: 12, Dir: "/d/twelve"}},
		Buckets: map[string]string{"b": "/d/bucket"},
	}
	for want, arrived := range map[string]ccsds.Transaction{
		"twelve/a": {Local: 5, Peer: 11, Path: "/d/twelve/a"},
		"b(1)":     {Local: 5, Peer: 12, Path: "/d/twelve/b(1)"},
		"x/c":      {Local: 6, Peer: 12, Path: "/d/six/x/c"},
		"d":        {Local: 5, Peer: 11, Path: "/d/bucket/d", Destination: "b:d"},
		"e":        {Local: 5, Peer: 11, Path: "/former/x/e"},
	} {
		if got := nameInFolder(config, arrived); got != want {
			t.Errorf("%s is named %q, want %q", arrived.Path, got, want)
		}
	}
}

func TestTheGatewayGivesUpOnlyOnWhatCanNeverBeSent(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "here"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, givesUp := range map[string]bool{"gone": true, ".": true, "here": false} {
		var dropped error
		f := forwarder{
			config: Config{OnDropped: func(_ string, why error) { dropped = why }},
			queue:  api.NewClient(filepath.Join(dir, "none")), ready: make(chan struct{}),
		}
		close(f.ready)
		err := f.forward(t.Context(), ccsds.Transaction{Path: filepath.Join(dir, name)})
		if (err == nil) != givesUp || (dropped != nil) != givesUp {
			t.Errorf("%s: got %v, and it was dropped for %v", name, err, dropped)
		}
	}
}
