package lab

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// These name the thread: /proc/self is the main thread, which may be in a host's namespace.
const (
	ownNetwork = "/proc/thread-self/ns/net"
	ownMounts  = "/proc/thread-self/ns/mnt"
)

const stopSignal, continueSignal = unix.SIGSTOP, unix.SIGCONT

func namespaceID(path string) (string, error) {
	var stat unix.Stat_t
	if err := unix.Stat(path, &stat); err != nil {
		return "", fmt.Errorf("identify namespace %s: %w", path, err)
	}
	return fmt.Sprintf("%d:%d", stat.Dev, stat.Ino), nil
}

// inNamespace runs work on the calling goroutine, inside the network namespace mounted at path.
func inNamespace(path string, work func() error) error {
	target, err := os.Open(path)
	if err != nil {
		return err
	}
	defer target.Close()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	origin, err := os.Open(ownNetwork)
	if err != nil {
		return err
	}
	defer origin.Close()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("enter %s: %w", path, err)
	}
	// Discarding the thread instead would send the death signal to every child it ever forked.
	defer func() {
		if err := unix.Setns(int(origin.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Sprintf("lab: cannot leave %s: %v", path, err))
		}
	}()
	return work()
}

// openTap creates a tap interface in the calling thread's namespace.
func openTap(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	descriptor, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("%w: %w; run as root", errNoTap, err)
	}
	if err := unix.IoctlIfreq(descriptor, unix.TUNSETIFF, request); err != nil {
		unix.Close(descriptor)
		return nil, fmt.Errorf("create tap %s: %w", name, err)
	}
	return os.NewFile(uintptr(descriptor), name), nil
}

// childAttributes makes a child die with this process, and lead a group that can be killed whole.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGKILL}
}

func killGroup(leader *os.Process) {
	_ = unix.Kill(-leader.Pid, unix.SIGKILL)
}

// stopped reports whether a signal has stopped every thread of a process.
func stopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid)) // the pattern is valid
	for _, path := range threads {
		if status, err := os.ReadFile(path); err == nil && !bytes.Contains(status, []byte("\nState:\tT")) {
			return false
		}
	}
	return len(threads) > 0
}

// exitStatus follows the shell: a death by signal is 128 plus the signal's number.
func exitStatus(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}

func accountedPeakRSS(state *os.ProcessState) int64 {
	if usage, ok := state.SysUsage().(*syscall.Rusage); ok {
		return int64(usage.Maxrss) << 10 //nolint:unconvert // 32 bits wide on some machines
	}
	return 0
}
