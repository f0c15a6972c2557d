// Command classroom sends one file to eight receivers that each lose 5% of their packets, and shows what it cost.
// The server and the receivers are the real ones. They run in this process, on the loopback interface.
package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/coherentcast/cfdp/client"
	"github.com/coherentcast/cfdp/server"
)

const (
	pupils   = 8
	loss     = 0.05
	fileName = "lesson.bin"
	mebibyte = 1 << 20
	fileSize = 16 * mebibyte
	rate     = 40_000_000 // bits a second: slow enough to watch
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	interrupted := ctx.Err() != nil
	stop()
	switch {
	case err != nil && interrupted:
		fmt.Fprintln(os.Stderr, "classroom: interrupted")
		os.Exit(130)
	case err != nil:
		fmt.Fprintln(os.Stderr, "classroom:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "cfdp-classroom-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder that you can write", err)
	}
	defer func() { _ = os.RemoveAll(folder) }() // the system clears its temporary folder in the end
	lesson, teacher := make([]byte, fileSize), filepath.Join(folder, "teacher")
	rand.Read(lesson)
	if err := os.Mkdir(teacher, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(teacher, fileName), lesson, 0o600); err != nil {
		return err
	}
	network, err := findNetwork()
	if err != nil {
		return err
	}
	s, err := server.Start(server.Config{
		Dir: teacher, State: filepath.Join(folder, "state.db"), Rate: rate,
		Interface: network.loopback, Port: network.port, DataPort: network.dataPort,
	})
	if err != nil {
		return err
	}
	defer s.Close()

	fmt.Printf("Sending %d MiB to %d receivers on %s at %d Mbit/s. Each drops %g%% of its packets.\n\n",
		fileSize/mebibyte, pupils, network.loopback, rate/1_000_000, 100*loss)
	copies, err := fetchAll(ctx, network, folder)
	if err != nil {
		return err
	}
	if err := compare(copies, lesson); err != nil {
		return err
	}
	report(s.Transfers())
	return nil
}

// fetchAll has every pupil ask for the file at once.
func fetchAll(ctx context.Context, network network, folder string) ([]client.File, error) {
	copies, failures := make([]client.File, pupils), make([]error, pupils)
	board := newBoard()
	var class sync.WaitGroup
	for pupil := range pupils {
		config := client.Config{
			Interface: network.loopback, Port: network.port, DataPort: network.dataPort,
			Name: pupilName(pupil), SimulatedLoss: loss,
			OnEvent: func(e client.Event) { board.note(pupil, e) },
		}
		class.Go(func() {
			path := filepath.Join(folder, config.Name, fileName)
			copies[pupil], failures[pupil] = client.Get(ctx, config, fileName, path)
			if failures[pupil] != nil {
				failures[pupil] = fmt.Errorf("%s: %w", config.Name, failures[pupil])
			}
		})
	}
	class.Wait()
	board.draw()
	return copies, errors.Join(failures...)
}

func pupilName(pupil int) string { return fmt.Sprintf("pupil-%d", pupil+1) }

func compare(copies []client.File, original []byte) error {
	for _, file := range copies {
		content, err := os.ReadFile(file.Path)
		if err != nil {
			return err
		}
		if !bytes.Equal(content, original) {
			return fmt.Errorf("%s differs from the original; please report this as a bug", file.Path)
		}
	}
	return nil
}

func report(transfers []server.Status) {
	var sent float64
	for _, t := range transfers {
		sent += float64(t.Sent)
	}
	fmt.Printf("\nAll %d copies match the original.\n", pupils)
	fmt.Printf("Sent %.0f bytes (%.1f MiB), with headers and repairs: %.2f times the file.\n",
		sent, sent/mebibyte, sent/fileSize)
	fmt.Printf("%d unicast copies would take at least %d MiB: %.1f times as much.\n",
		pupils, pupils*fileSize/mebibyte, pupils*fileSize/sent)
}
