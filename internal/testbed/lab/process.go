package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync/atomic"
	"time"
)

const (
	// pipeGrace bounds the wait for output from children that outlive a program.
	pipeGrace   = 5 * time.Second
	killTimeout = 30 * time.Second
)

// Process is a program started on a host. Its children are killed when it ends.
type Process struct {
	label          string
	cmd            *exec.Cmd
	stdout, stderr capture
	peakRSS        atomic.Int64
	exited         chan struct{}
	waitErr        error
}

func startProcess(label string, cmd *exec.Cmd) (*Process, error) {
	p := &Process{label: label, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	cmd.WaitDelay = pipeGrace
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	go p.watchMemory()
	go p.reap()
	return p, nil
}

func (p *Process) reap() {
	defer close(p.exited)
	err := p.cmd.Wait()
	killGroup(p.cmd.Process)
	if p.cmd.ProcessState == nil {
		p.waitErr = fmt.Errorf("%s: %w", p.label, err)
		return
	}
	p.takeFinalPeak()
}

// String returns the host's name and the command line.
func (p *Process) String() string { return p.label }

// PID is the number of the process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.text() }

// Stderr returns the standard error so far.
func (p *Process) Stderr() string { return p.stderr.text() }

// Running reports whether the program has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait returns the exit status; a death by signal is 128 plus the signal's number. A failing status
// is not an error, but a time-out is, and leaves the program running.
func (p *Process) Wait(timeout time.Duration) (int, error) {
	select {
	case <-p.exited:
	case <-time.After(timeout):
		if p.Running() {
			return -1, fmt.Errorf("%s: still running after %v%s", p.label, timeout, p.outputTail())
		}
	}
	if p.waitErr != nil {
		return -1, p.waitErr
	}
	return exitStatus(p.cmd.ProcessState), nil
}

// WaitLine returns the first whole line, past or future, that contains text. It looks at
// standard output, then standard error, and gives up early if the program ends.
func (p *Process) WaitLine(text string, timeout time.Duration) (Line, error) {
	expiry := time.After(timeout)
	for {
		ended := !p.Running()
		moreStdout, moreStderr := p.stdout.changed(), p.stderr.changed()
		for _, stream := range []*capture{&p.stdout, &p.stderr} {
			if line, found := stream.find(text); found {
				return line, nil
			}
		}
		if ended {
			return Line{}, fmt.Errorf("%s: ended (%v) without printing %q%s",
				p.label, p.cmd.ProcessState, text, p.outputTail())
		}
		select {
		case <-moreStdout:
		case <-moreStderr:
		case <-p.exited:
		case <-expiry:
			return Line{}, fmt.Errorf("%s: did not print %q in %v%s", p.label, text, timeout, p.outputTail())
		}
	}
}

// Signal sends the program a signal.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Pause stops the program, and returns once all its threads have stopped. Its clock runs on, and its sockets queue.
func (p *Process) Pause() error {
	if err := p.Signal(stopSignal); err != nil {
		return fmt.Errorf("%s: %w", p.label, err)
	}
	for deadline := time.Now().Add(killTimeout); !stopped(p.cmd.Process.Pid); time.Sleep(time.Millisecond) {
		if !p.Running() || time.Now().After(deadline) {
			return fmt.Errorf("%s: did not pause%s", p.label, p.outputTail())
		}
	}
	return nil
}

// Resume undoes Pause.
func (p *Process) Resume() error { return p.Signal(continueSignal) }

// Kill ends the program and its children, if it still runs, and waits until it is gone.
func (p *Process) Kill() error {
	if !p.Running() {
		return nil
	}
	killGroup(p.cmd.Process)
	if err := p.cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return fmt.Errorf("%s: %w", p.label, err)
	}
	_, err := p.Wait(killTimeout)
	return err
}

// CPU returns the user and system time of a program that has ended, and 0 until then.
func (p *Process) CPU() time.Duration {
	if p.Running() || p.waitErr != nil {
		return 0
	}
	return p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
}

func (p *Process) outputTail() string {
	return p.stdout.tail("stdout") + p.stderr.tail("stderr")
}
