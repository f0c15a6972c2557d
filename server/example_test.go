package server_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/server"
)

// A push to two listeners. With no Interface it would go to the whole network.
func ExampleServer_Push() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	path := filepath.Join(dir, "notes.txt")
	if err := os.WriteFile(path, []byte("chapter 3"), 0o600); err != nil {
		log.Print(err)
		return
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	for _, name := range []string{"desk-1", "desk-2"} {
		go func() {
			_ = client.Listen(ctx, client.Config{Interface: "127.0.0.1", Name: name}, filepath.Join(dir, name),
				client.ListenOptions{Count: 1})
		}()
	}

	s, err := server.Start(server.Config{Interface: "127.0.0.1", State: filepath.Join(dir, "state.db")})
	if err != nil {
		log.Print(err)
		return
	}
	defer s.Close()
	push, err := s.Push(path, server.PushOptions{Expect: 2})
	if err != nil {
		log.Print(err)
		return
	}
	result, err := push.Wait(ctx)
	for _, receipt := range result.Receipts {
		fmt.Println(receipt.Host, receipt.Outcome)
	}
	fmt.Println("error:", err)
	// Unordered output:
	// desk-1 delivered
	// desk-2 delivered
	// error: <nil>
}

// A stream needs no length, and no file at either end.
func ExampleServer_PushStream() {
	s, err := server.Start(server.Config{Interface: "127.0.0.1", State: ":memory:"})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	source := strings.NewReader("from a pipe\n")
	if _, err := s.PushStream(context.Background(), source, server.PushOptions{Name: "dump", Expect: 1}); err != nil {
		log.Print(err)
		return
	}
	err = client.ListenTo(context.Background(), client.Config{Interface: "127.0.0.1"}, os.Stdout,
		client.ListenOptions{})
	fmt.Println("error:", err)
	// Output:
	// from a pipe
	// error: <nil>
}
