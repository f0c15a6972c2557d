package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/server"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// startServer offers notes.txt on this machine alone, and returns an empty folder to receive into.
func startServer() (s *server.Server, inbox string, stop func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	offered, inbox := filepath.Join(dir, "offered"), filepath.Join(dir, "inbox")
	check(errors.Join(os.Mkdir(offered, 0o700), os.Mkdir(inbox, 0o700)))
	check(os.WriteFile(filepath.Join(offered, "notes.txt"), []byte("chapter 3\n"), 0o600))
	s, err = server.Start(server.Config{Dir: offered, Interface: "127.0.0.1", State: ":memory:"})
	check(err)
	return s, inbox, func() { check(errors.Join(s.Close(), os.RemoveAll(dir))) }
}

// On a real network the zero Config finds the server by itself.
func ExampleGet() {
	_, inbox, stop := startServer()
	defer stop()
	config := client.Config{Interface: "127.0.0.1"}

	file, err := client.Get(context.Background(), config, "notes.txt", inbox)
	check(err)
	fmt.Println(filepath.Base(file.Path), file.Size)

	_, err = client.Get(context.Background(), config, "answers.txt", inbox)
	fmt.Println(errors.Is(err, client.ErrNoSuchName))
	// Output:
	// notes.txt 10
	// true
}

func ExampleList() {
	_, _, stop := startServer()
	defer stop()
	config := client.Config{Interface: "127.0.0.1"}

	entries, err := client.List(context.Background(), config)
	check(err)
	for _, entry := range entries {
		fmt.Print(entry.Name, ": ")
		_, err := client.GetTo(context.Background(), config, entry.Name, os.Stdout)
		check(err)
	}
	// Output: notes.txt: chapter 3
}

// A listener that takes only what is meant for its room.
func ExampleListen() {
	s, inbox, stop := startServer()
	defer stop()
	for _, room := range []string{"a", "b"} {
		_, err := s.Push(filepath.Join(inbox, "../offered/notes.txt"), server.PushOptions{
			Name: "room-" + room + ".txt", Meta: map[string]string{"room": room}, Expect: 1,
		})
		check(err)
	}

	config := client.Config{Interface: "127.0.0.1", OnEvent: func(e client.Event) {
		if e.Kind == client.Done {
			fmt.Println("got", e.Name)
		}
	}}
	options := client.ListenOptions{Count: 1, Match: map[string]string{"room": "b"}}
	check(client.Listen(context.Background(), config, inbox, options))
	// Output: got room-b.txt
}
