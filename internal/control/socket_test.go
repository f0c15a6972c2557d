package control

import (
	"os"
	"path/filepath"
	"testing"
)

func TestSocketIsTheOwnersAndReplacesNothingInUse(t *testing.T) {
	state := filepath.Join(t.TempDir(), "state")
	if err := os.WriteFile(state, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	socket := SocketFor(state)
	listener, err := Listen(socket)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	for _, path := range []string{socket, state} {
		if _, err := Listen(path); err == nil {
			t.Errorf("%s was replaced", path)
		}
	}
}
