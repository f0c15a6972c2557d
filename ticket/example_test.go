package ticket_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/coherentcast/cfdp/ticket"
)

// One version of a file always gets the same ticket.
func ExampleCatalogue() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir) //nolint:errcheck // it is temporary
	check(os.WriteFile(filepath.Join(dir, "disk.img"), make([]byte, 1<<20), 0o600))

	catalogue, err := ticket.OpenCatalogue(dir, "this server")
	check(err)
	defer catalogue.Close()
	cut := ticket.Cut{BlockSize: 1408, StripeBlocks: 128}
	first, err := catalogue.Open("disk.img", cut)
	check(err)
	defer first.Close()
	second, err := catalogue.Open("disk.img", cut)
	check(err)
	defer second.Close()
	fmt.Println(first.Ticket().Layout.Stripes(), "stripes;", first.Ticket().Number == second.Ticket().Number)
	// Output: 6 stripes; true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
