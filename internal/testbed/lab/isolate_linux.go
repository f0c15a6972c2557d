package lab

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// outerVariable tells a fresh copy which namespaces it must have left.
	outerVariable   = "LAB_OUTER_NAMESPACES"
	scratchVariable = "LAB_SCRATCH"
	// reportDescriptor carries the reason why a copy could not set itself up.
	reportDescriptor = 3
)

func isolate() (scratch string, err error) {
	network, err := namespaceID(ownNetwork)
	if err != nil {
		return "", err
	}
	mounts, err := namespaceID(ownMounts)
	if err != nil {
		return "", err
	}
	switch outer := os.Getenv(outerVariable); {
	case os.Getenv(insideVariable) == network:
		// A fuzz worker, or a program on a host: it is already where it belongs.
	case outer != "":
		report := os.NewFile(reportDescriptor, "report")
		if err := setUpNamespaces(outer, network, mounts); err != nil {
			fmt.Fprint(report, err)
			syscall.Exit(1)
		}
		report.Close()
	default:
		status, err := runCopy(network + " " + mounts)
		if err != nil {
			return "", fmt.Errorf("cannot enter new namespaces: %w; run as root or allow user namespaces", err)
		}
		// Not os.Exit: the copy has already done the race detector's and coverage's last work.
		syscall.Exit(status)
	}
	return os.Getenv(scratchVariable), nil
}

// runCopy runs this program in new namespaces and returns its exit status.
func runCopy(outer string) (int, error) {
	program, err := os.Executable()
	if err != nil {
		return 0, err
	}
	scratch, err := os.MkdirTemp("", "lab")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	report, reportEnd, err := os.Pipe()
	if err != nil {
		return 0, err
	}
	defer report.Close()

	cmd := &exec.Cmd{
		Path:        program,
		Args:        os.Args,
		Env:         append(os.Environ(), outerVariable+"="+outer, scratchVariable+"="+scratch),
		Stdin:       os.Stdin,
		Stdout:      os.Stdout,
		Stderr:      os.Stderr,
		ExtraFiles:  []*os.File{reportEnd},
		SysProcAttr: copyAttributes(),
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT, unix.SIGHUP)
	defer close(signals)
	defer signal.Stop(signals)

	// The child gets its death signal when the thread that forked it ends, so that thread must stay.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	err = cmd.Start()
	reportEnd.Close()
	if err != nil {
		return 0, err
	}
	go func() {
		for received := range signals {
			_ = cmd.Process.Signal(received)
		}
	}()
	failure, _ := io.ReadAll(report)
	err = cmd.Wait()
	killGroup(cmd.Process)
	switch {
	case len(failure) > 0:
		return 0, errors.New(string(failure))
	case cmd.ProcessState == nil:
		return 0, err
	}
	return exitStatus(cmd.ProcessState), nil
}

func copyAttributes() *syscall.SysProcAttr {
	attributes := childAttributes()
	attributes.Cloneflags = unix.CLONE_NEWNET | unix.CLONE_NEWNS
	if os.Geteuid() != 0 {
		attributes.Cloneflags |= unix.CLONE_NEWUSER
		attributes.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attributes.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return attributes
}

// setUpNamespaces makes the fresh namespaces usable, once it is sure that they are fresh.
func setUpNamespaces(outer, network, mounts string) error {
	var outerNetwork, outerMounts string
	_, err := fmt.Sscan(outer, &outerNetwork, &outerMounts)
	if err != nil || outerNetwork == network || outerMounts == mounts {
		return fmt.Errorf("still in the outer namespaces: unset %s", outerVariable)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	// Creating a missing mount point would need real root, and would leave it behind.
	private := namespaceFolder
	if _, err := os.Stat(private); err != nil {
		private = "/run"
	}
	if err := unix.Mount("lab", private, "tmpfs", 0, "mode=0755"); err != nil {
		return fmt.Errorf("mount a tmpfs on %s: %w", private, err)
	}
	memory := filepath.Join(os.Getenv(scratchVariable), memoryFolder)
	if err := errors.Join(os.Mkdir(memory, 0o755), unix.Mount("lab", memory, "tmpfs", 0, "mode=0755")); err != nil {
		return fmt.Errorf("mount a tmpfs on %s: %w", memory, err)
	}
	// The inherited /sys still describes the real interfaces. Containers may refuse a new one.
	_ = unix.Mount("sysfs", "/sys", "sysfs", 0, "")
	if err := raiseLoopback(); err != nil {
		return fmt.Errorf("bring lo up: %w", err)
	}
	// Code that runs in this process must keep out of the user's own state folder.
	state := filepath.Join(memory, "state")
	return errors.Join(os.Unsetenv(outerVariable), os.Setenv(insideVariable, network),
		os.Setenv("XDG_STATE_HOME", state))
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}
