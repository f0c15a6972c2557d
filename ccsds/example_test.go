package ccsds_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/coherentcast/cfdp/ccsds"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// A ground station sends a file to a spacecraft, and then asks what it holds.
func Example() {
	dir := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary

	craft := must(ccsds.Start(ccsds.Config{
		Listen: netip.MustParseAddrPort("127.0.0.1:0"),
		Locals: []ccsds.Local{{ID: 5}},
		Peers:  []ccsds.Peer{{ID: 11}},
		Dir:    filepath.Join(dir, "on-board"),
		State:  filepath.Join(dir, "craft.db"),
	}))
	defer craft.Close()

	settings := ccsds.DefaultSettings()
	settings.Rate, settings.Checksum = 2_000_000, ccsds.CRC32C
	ground := must(ccsds.Start(ccsds.Config{
		Locals: []ccsds.Local{{ID: 11}},
		Peers:  []ccsds.Peer{{ID: 5, Address: craft.Address(), Settings: &settings}},
		State:  filepath.Join(dir, "ground.db"),
	}))
	defer ground.Close()

	job := must(ground.PutStream(strings.NewReader("point at the sun"), ccsds.PutOptions{
		Options: ccsds.Options{Destination: "plan.txt"},
	}))
	sent := must(job.Wait(context.Background()))
	fmt.Println(sent.State, sent.Size)
	fmt.Println(must(ground.List(context.Background(), "", ccsds.Route{})))
	// Output:
	// done 16
	// [{plan.txt false}]
}
