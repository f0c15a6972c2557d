package e2e

// Helpers that build LANs and run the commands on them.

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// patience only bounds a wait that is about to fail.
const patience = 90 * time.Second

const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// Folders under a host's home.
const (
	served = "served"
	inbox  = "inbox"
)

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the tests skip
	// These tests mostly wait, so about ten of them fill a processor. The command line overrides this.
	_ = flag.Set("test.parallel", "20")
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	// Some conditions start a program, so a long wait polls less often.
	for began := time.Now(); !holds(); time.Sleep(min(20*time.Millisecond+time.Since(began)/20, time.Second)) {
		if time.Since(began) > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// sized chooses between the size for a default run and that for a long one.
func sized(usual, long int) int {
	if testbed.Long() {
		return long
	}
	return usual
}

// longUnlessNamed leaves a case of a table to the long runs, unless its subtest has one of the names.
func longUnlessNamed(t *testing.T, names ...string) {
	t.Helper()
	if _, name, _ := strings.Cut(t.Name(), "/"); !slices.Contains(names, strings.ReplaceAll(name, "_", " ")) {
		testbed.OnlyLong(t)
	}
}

// essentialLAN makes the test parallel and gives it a LAN, also under -short, which is for the race detector's run.
func essentialLAN(t *testing.T, options lab.Options) *lab.LAN {
	t.Helper()
	t.Parallel()
	return lab.ForTest(t, options)
}

// newLAN is essentialLAN for the tests that -short leaves out.
func newLAN(t *testing.T, options lab.Options) *lab.LAN {
	t.Helper()
	skipIfShort(t)
	return essentialLAN(t, options)
}

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("not in a short run")
	}
}

func sent(t *testing.T, host *lab.Host) lab.Traffic {
	t.Helper()
	counters, err := host.Counters()
	must(t, err)
	return counters.Sent
}

// datagramsSent counts UDP alone. The interface's counters include the kernel's IGMP reports.
func datagramsSent(t *testing.T, host *lab.Host) int64 {
	t.Helper()
	count, _, err := host.Datagrams()
	must(t, err)
	return count
}

func awaitSent(t *testing.T, host *lab.Host, bytes int64) {
	t.Helper()
	eventually(t, host.Name+" has sent enough", func() bool { return sent(t, host).Bytes >= bytes })
}

// command is a started program whose methods fail the test.
type command struct {
	*lab.Process
	t *testing.T
}

func start(t *testing.T, host *lab.Host, program string, args ...string) command {
	t.Helper()
	process, err := host.Start(program, args...)
	must(t, err)
	return command{process, t}
}

func cfdpsrv(t *testing.T, host *lab.Host, args ...string) command {
	t.Helper()
	return start(t, host, lab.Program(t, "cfdpsrv"), args...)
}

// cfdpcln gives get and ls the test's patience to find a server in, unless --timeout says otherwise.
func cfdpcln(t *testing.T, host *lab.Host, args ...string) command {
	t.Helper()
	cmd := host.Command(lab.Program(t, "cfdpcln"), args...)
	if slices.Contains(args, "get") || slices.Contains(args, "ls") {
		cmd.Env = append(cmd.Env, "CFDP_TIMEOUT="+patience.String())
	}
	process, err := host.StartCommand(cmd)
	must(t, err)
	return command{process, t}
}

// plainClient is cfdpcln with its own time-outs.
func plainClient(t *testing.T, host *lab.Host, args ...string) command {
	t.Helper()
	return start(t, host, lab.Program(t, "cfdpcln"), args...)
}

// serve returns once the host serves its served folder.
func serve(t *testing.T, host *lab.Host, flags ...string) command {
	t.Helper()
	must(t, os.MkdirAll(at(host, served), 0o755))
	return cfdpsrv(t, host, append([]string{"serve", served}, flags...)...).prints("serving")
}

// listen returns once the host listens for files for its inbox.
func listen(t *testing.T, host *lab.Host, flags ...string) command {
	t.Helper()
	return cfdpcln(t, host, append([]string{"listen", "--dir", inbox}, flags...)...).prints("listening")
}

// prints waits for a line that contains each text.
func (c command) prints(texts ...string) command {
	c.t.Helper()
	for _, text := range texts {
		_, err := c.WaitLine(text, patience)
		must(c.t, err)
	}
	return c
}

func (c command) exits(want int) command {
	c.t.Helper()
	status, err := c.Wait(patience)
	must(c.t, err)
	if status != want {
		c.t.Fatalf("%s: exit status %d, want %d", c, status, want)
	}
	return c
}

func (c command) succeeds() command {
	c.t.Helper()
	return c.exits(0)
}

// failsWith wants exit status 1 and, besides news of what began, one line that holds all the texts.
func (c command) failsWith(texts ...string) {
	c.t.Helper()
	var complaints []string
	for line := range strings.Lines(c.exits(exitFailure).Stderr()) {
		if !strings.HasPrefix(line, "receiving ") && !strings.HasPrefix(line, "listening;") {
			complaints = append(complaints, line)
		}
	}
	if len(complaints) != 1 {
		c.t.Fatalf("%s: want one line, got %q", c, complaints)
	}
	for _, text := range texts {
		if !strings.Contains(complaints[0], text) {
			c.t.Errorf("%s: %q lacks %q", c, complaints[0], text)
		}
	}
}

func (c command) interrupt() command {
	c.t.Helper()
	must(c.t, c.Signal(os.Interrupt))
	return c
}

// event holds the fields of any --json line.
type event struct {
	Event, Name, Path, Address, Outcome, Error string
	Ticket                                     uint32
	Size                                       int64
	SentBytes                                  int64 `json:"sent_bytes"`
	Delivered, Expected                        int
}

// events returns the events of one kind from a command that has ended. Every line must be an event.
func (c command) events(kind string) (events []event) {
	c.t.Helper()
	for line := range strings.Lines(c.Stdout()) {
		var e event
		if err := json.Unmarshal([]byte(line), &e); err != nil || e.Event == "" {
			c.t.Fatalf("%s: %q is not an event: %v", c, line, err)
		}
		if e.Event == kind {
			events = append(events, e)
		}
	}
	return events
}

func (c command) onlyEvent(kind string) event {
	c.t.Helper()
	events := c.events(kind)
	if len(events) != 1 {
		c.t.Fatalf("%s: %d %q events, want 1", c, len(events), kind)
	}
	return events[0]
}

// needPrograms skips the test where one is not installed. In CI it fails.
func needPrograms(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		_, err := exec.LookPath(name)
		if err != nil && os.Getenv("CFDP_TEST_NO_SKIP") == "" {
			t.Skipf("%s is not installed", name)
		}
		must(t, err)
	}
}
