package lab

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Require skips the test unless a LAN can be built. With CFDP_TEST_NO_SKIP=1 it fails instead.
func Require(t testing.TB) {
	t.Helper()
	skipOn(t, checkAvailable())
}

// RequireLoopback is [Require] for a test that needs only an isolated loopback interface.
func RequireLoopback(t testing.TB) {
	t.Helper()
	skipOn(t, checkIsolated())
}

func skipOn(t testing.TB, reason error) {
	t.Helper()
	switch {
	case reason == nil:
	case os.Getenv("CFDP_TEST_NO_SKIP") == "1":
		t.Fatalf("CFDP_TEST_NO_SKIP=1 forbids skipping: %v", reason)
	default:
		t.Skipf("%v", reason)
	}
}

// ForTest calls [Require] and builds a LAN that lasts as long as the test.
// It logs the programs' processor time and, if the test fails, the end of each program's output.
func ForTest(t testing.TB, options Options) *LAN {
	t.Helper()
	Require(t)
	lan, err := newIn(filepath.Join(isolation.scratch, memoryFolder), options)
	if errors.Is(err, errNoTap) {
		skipOn(t, err)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := lan.Close(); err != nil {
			t.Error(err)
		}
		var cpu time.Duration
		for _, process := range lan.started() {
			cpu += process.CPU()
		}
		t.Logf("its %d programs took %v of processor time", len(lan.started()), cpu.Round(time.Millisecond))
		if t.Failed() {
			for _, process := range lan.started() {
				t.Logf("%s (%v)%s", process, process.cmd.ProcessState, process.outputTail())
			}
		}
	})
	return lan
}

// Program returns the path of one of the module's commands, built by [Build] on first use.
func Program(t testing.TB, name string) string {
	t.Helper()
	RequireLoopback(t)
	dir := filepath.Join(isolation.scratch, "bin")
	if err := Build(dir); err != nil {
		t.Fatal(err)
	}
	return filepath.Join(dir, name)
}
