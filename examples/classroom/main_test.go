package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// asExample makes the test binary run the example instead of the tests.
const asExample = "CLASSROOM_TEST_AS_EXAMPLE"

const patience = 2 * time.Minute

func TestMain(m *testing.M) {
	err := lab.Isolate() // a failure makes the tests skip
	if os.Getenv(asExample) == "" {
		os.Exit(m.Run())
	}
	if err != nil {
		panic(err)
	}
	main()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startExample runs it on a host that also has an Ethernet interface, which it must leave alone.
func startExample(t *testing.T, host *lab.Host) *lab.Process {
	t.Helper()
	program, err := os.Executable()
	must(t, err)
	cmd := host.Command(program)
	cmd.Env = append(cmd.Env, asExample+"=1", "TMPDIR="+host.Home)
	process, err := host.StartCommand(cmd)
	must(t, err)
	return process
}

func wantCleanExit(t *testing.T, host *lab.Host, process *lab.Process, want int) {
	t.Helper()
	status, err := process.Wait(patience)
	must(t, err)
	if status != want {
		t.Errorf("exit status %d, want %d", status, want)
	}
	left, err := os.ReadDir(host.Home)
	must(t, err)
	if len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	counters, err := host.Counters()
	must(t, err)
	if counters.Sent.Packets > 0 {
		t.Errorf("%d packets left the machine", counters.Sent.Packets)
	}
}

func TestEveryCopyMatches(t *testing.T) {
	t.Parallel()
	host := lab.ForTest(t, lab.Options{}).Server
	process := startExample(t, host)
	wantCleanExit(t, host, process, 0)
	for _, want := range []string{"received:" + strings.Repeat(" 100%", pupils), "All 8 copies match", "Sent ",
		"128 MiB"} {
		if !strings.Contains(process.Stdout(), want) {
			t.Errorf("the output lacks %q", want)
		}
	}
}

func TestInterruptCleansUp(t *testing.T) {
	t.Parallel()
	host := lab.ForTest(t, lab.Options{}).Server
	must(t, host.Loopback().Drop("meta l4proto udp quota over 4 mbytes")) // so that it cannot end first
	process := startExample(t, host)
	_, err := process.WaitLine("received:", patience)
	must(t, err)
	must(t, process.Signal(os.Interrupt))
	wantCleanExit(t, host, process, 130)
}
