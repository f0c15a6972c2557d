package server

import (
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
	"github.com/coherentcast/cfdp/internal/sender"
	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/ticket"
)

func TestAFileThatIsSlowToOpenHoldsUpNoOther(t *testing.T) {
	engine := &sharedEngine{
		wake: loop.NewBell(), engine: sender.New(sender.Config{Wires: []sender.Wire{{Codec: new(native.Codec)}}}),
	}
	engine.stop(nil) // so that the answers need no network
	opened, stall := make(chan string, 8), make(chan struct{})
	o := newFileOpener(engine, func(name string, _ ticket.Cut) (*ticket.File, error) {
		opened <- name
		if name == "slow" {
			<-stall
		}
		return nil, ticket.ErrNoSuchName
	})
	ask := func(name string) { o.QueueFile(sender.OpenRequest{Request: &wire.Request{Name: name}}) }
	expect := func(want string) {
		t.Helper()
		select {
		case got := <-opened:
			if got != want {
				t.Fatalf("%s was opened, and not %s", got, want)
			}
		case <-time.After(time.Minute):
			t.Fatalf("%s was not opened", want)
		}
	}
	ask("slow")
	expect("slow")
	ask("slow")
	ask("slow")
	ask("quick")
	expect("quick")
	close(stall)
	expect("slow") // once more, for both who asked meanwhile
	ask("quick")
	expect("quick")
}
