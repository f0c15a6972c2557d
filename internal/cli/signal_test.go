//go:build unix

package cli

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	ucli "github.com/urfave/cli/v2"
)

func TestFirstSignalCancelsAndSecondKills(t *testing.T) {
	const childVariable, limit = "CLI_TEST_CHILD", time.Minute
	if os.Getenv(childVariable) != "" {
		Run(Program{Root: &Command{Action: func(c *ucli.Context) error {
			fmt.Println("running")
			<-c.Done()
			fmt.Println("cancelled")
			time.Sleep(limit)
			return nil
		}}}, []string{"prog"})
		return
	}
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	child := exec.CommandContext(ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childVariable+"=1")
	stdout, err := child.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(stdout)
	for _, step := range []struct {
		after  string
		signal os.Signal
	}{{"running", syscall.SIGTERM}, {"cancelled", os.Interrupt}} {
		if !lines.Scan() || lines.Text() != step.after {
			t.Fatalf("read %q, want %q", lines.Text(), step.after)
		}
		if err := child.Process.Signal(step.signal); err != nil {
			t.Fatal(err)
		}
	}
	if err := child.Wait(); child.ProcessState.ExitCode() != 130 {
		t.Errorf("got %v, want status 130", err)
	}
}
