package lab

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestProgramSeesItsOwnHost(t *testing.T) {
	t.Setenv("CFDP_RATE", "1M")
	host := ForTest(t, Options{Segments: [][]int{{}}}).Server
	process, err := host.Start("sh", "-c", `echo "$HOME$CFDP_RATE"; ls /sys/class/net >&2; exit 3`)
	must(t, err)
	status, err := process.Wait(patience)
	must(t, err)
	if status != 3 || process.Stdout() != host.Home+"\n" || !strings.Contains(process.Stderr(), "eth1") {
		t.Errorf("status %d, stdout %q, stderr %q", status, process.Stdout(), process.Stderr())
	}
	if _, err := process.WaitLine("never", patience); err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("waiting on a program that has ended: %v", err)
	}
}

func TestTestBinaryStaysOnItsHost(t *testing.T) {
	host := ForTest(t, Options{}).Server
	program, err := os.Executable()
	must(t, err)
	cmd := host.Command(program)
	cmd.Env = append(cmd.Env, roleVariable+"=address")
	process, err := host.StartCommand(cmd)
	must(t, err)
	_, err = process.WaitLine(host.IP.String(), patience)
	must(t, err)
	if _, err := host.StartCommand(exec.Command("true")); err == nil {
		t.Error("started a command that was not made for the host")
	}
}

func TestWaitingAndSignals(t *testing.T) {
	process, err := ForTest(t, Options{}).Server.Start("sh", "-c", "echo ready now >&2; exec sleep 60")
	must(t, err)
	line, err := process.WaitLine("ready", patience)
	if err != nil || line.Text != "ready now" || line.At.IsZero() {
		t.Fatalf("got %+v, %v", line, err)
	}
	if _, err := process.Wait(0); err == nil || !strings.Contains(err.Error(), "ready now") {
		t.Errorf("a time-out should quote the output: %v", err)
	}
	if _, err := process.WaitLine("never", 0); err == nil {
		t.Error("found a line that was never printed")
	}
	must(t, process.Signal(syscall.SIGTERM))
	if status, err := process.Wait(patience); status != 143 || err != nil {
		t.Errorf("got %d, %v; want 143", status, err)
	}
}

func TestPausedProgramWaitsForResume(t *testing.T) {
	host := ForTest(t, Options{}).Server
	process, err := host.Start("sh", "-c", "mkfifo gate; exec 3<>gate; echo ready; read line <&3")
	must(t, err)
	_, err = process.WaitLine("ready", patience)
	must(t, err)
	must(t, process.Pause())
	must(t, os.WriteFile(filepath.Join(host.Home, "gate"), []byte("\n"), 0o600))
	if _, err := process.Wait(100 * time.Millisecond); err == nil {
		t.Fatal("it ran on while paused")
	}
	must(t, process.Resume())
	if status, err := process.Wait(patience); status != 0 || err != nil {
		t.Errorf("got %d, %v", status, err)
	}
	if process.Pause() == nil {
		t.Error("paused a program that has ended")
	}
}

func TestPeakRSSIsTheProgramsOwn(t *testing.T) {
	const ballastSize = 64 << 20
	host := ForTest(t, Options{}).Server
	ballast := strings.Repeat("x", ballastSize)
	process, err := host.Start("sleep", "60")
	must(t, err)
	eventually(t, "there is a sample", func() bool { return process.PeakRSS() > 0 })
	must(t, process.Kill())
	if peak := process.PeakRSS(); peak >= ballastSize {
		t.Errorf("sleep held %d bytes", peak)
	}
	runtime.KeepAlive(ballast)
}

func TestBuildCompilesOnce(t *testing.T) {
	RequireLoopback(t)
	module, bin := t.TempDir(), t.TempDir()
	source := filepath.Join(module, "cmd", "hello")
	must(t, os.MkdirAll(source, 0o700))
	must(t, os.WriteFile(filepath.Join(module, "go.mod"), []byte("module example\n"), 0o600))
	must(t, os.WriteFile(filepath.Join(source, "main.go"), []byte(`package main; func main() { print("hello") }`),
		0o600))
	t.Chdir(source)
	must(t, Build(bin))
	must(t, os.WriteFile(filepath.Join(source, "main.go"), []byte("broken"), 0o600))
	must(t, Build(bin))
	if output, err := exec.Command(filepath.Join(bin, "hello")).CombinedOutput(); string(output) != "hello" {
		t.Errorf("got %q, %v", output, err)
	}
	if err := Build(t.TempDir()); err == nil || !strings.Contains(err.Error(), "main.go") {
		t.Errorf("a failed build should quote the compiler: %v", err)
	}
}
