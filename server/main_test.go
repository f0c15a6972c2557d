package server_test

import (
	"flag"
	"log"
	"os"
	"testing"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// The examples multicast, so they run only in a network namespace of their own.
func TestMain(m *testing.M) {
	if err := lab.Isolate(); err != nil {
		log.Print("the examples are skipped: ", err)
		_ = flag.Set("test.skip", "^Example") // the flag exists
	}
	os.Exit(m.Run())
}
