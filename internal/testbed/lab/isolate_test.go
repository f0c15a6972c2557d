package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// addresses lists the IPv4 addresses of the calling thread's namespace.
func addresses() string {
	all, err := net.InterfaceAddrs()
	check(err)
	var found []string
	for _, address := range all {
		if !strings.Contains(address.String(), ":") {
			found = append(found, address.String())
		}
	}
	return strings.Join(found, " ")
}

// isolatingAnew runs the test binary as a program that has yet to isolate itself.
func isolatingAnew(t *testing.T, role string) *exec.Cmd {
	program, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), program)
	cmd.Env = append(os.Environ(), roleVariable+"="+role, insideVariable+"=", "TMPDIR="+t.TempDir())
	return cmd
}

func TestIsolationLeavesOnlyLoopback(t *testing.T) {
	RequireLoopback(t)
	if got := addresses(); got != "127.0.0.1/8" {
		t.Errorf("addresses are %q", got)
	}
}

func TestIsolatePassesOnStatusAndRemovesScratch(t *testing.T) {
	RequireLoopback(t)
	cmd := isolatingAnew(t, "exit")
	output, err := cmd.Output()
	scratch := strings.TrimSpace(string(output))
	if cmd.ProcessState.ExitCode() != 7 || scratch == "" || scratch == isolation.scratch {
		t.Fatalf("got %v and scratch folder %q", err, scratch)
	}
	if _, err := os.Stat(scratch); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s is left behind: %v", scratch, err)
	}
}

func TestProgramsDieWithTheOriginalProcess(t *testing.T) {
	Require(t)
	cmd := isolatingAnew(t, "parent")
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	var pid int
	_, err = fmt.Fscan(output, &pid)
	must(t, err)
	must(t, cmd.Process.Kill())
	_ = cmd.Wait()
	eventually(t, "the program is gone", func() bool { return livePeakRSS(pid) == 0 })
}

type verdict struct {
	testing.TB
	outcome string
}

func (v *verdict) Skipf(format string, args ...any) {
	v.outcome = "skip " + fmt.Sprintf(format, args...)
}
func (v *verdict) Fatalf(format string, args ...any) {
	v.outcome = "fail " + fmt.Sprintf(format, args...)
}

func TestSkippingCanBeForbidden(t *testing.T) {
	for setting, want := range map[string]string{"": "skip", "1": "fail"} {
		t.Setenv("CFDP_TEST_NO_SKIP", setting)
		got := &verdict{TB: t}
		_, missing := findTool("no-such-tool")
		skipOn(got, missing)
		if !strings.HasPrefix(got.outcome, want) || !strings.Contains(got.outcome, "no-such-tool") {
			t.Errorf("with %q: got %q, want a %s with the reason", setting, got.outcome, want)
		}
	}
}

// Under -fuzz this also shows that workers inherit the isolation.
func FuzzCaptureFindsLinesHoweverTheyAreCut(f *testing.F) {
	f.Add("one\ntwo\nthr", "t", uint(5))
	f.Fuzz(func(t *testing.T, stream, text string, cut uint) {
		RequireLoopback(t)
		cut %= uint(len(stream) + 1)
		var output capture
		fmt.Fprint(&output, stream[:cut])
		fmt.Fprint(&output, stream[cut:])
		got, found := output.find(text)
		lines := strings.Split(stream, "\n")
		for _, line := range lines[:len(lines)-1] {
			if strings.Contains(line, text) {
				if !found || got.Text != line {
					t.Fatalf("got %q, %v; want %q", got.Text, found, line)
				}
				return
			}
		}
		if found {
			t.Fatalf("found %q, which is no whole line with %q", got.Text, text)
		}
	})
}
