package loop

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// On Windows time.Now reads the time of the last timer interrupt, which may be 15.6 ms ago.
var (
	kernel32         = windows.NewLazySystemDLL("kernel32.dll")
	queryCounter     = kernel32.NewProc("QueryPerformanceCounter")
	counterFrequency = query(kernel32.NewProc("QueryPerformanceFrequency"))

	clock = refinedClock{coarse: time.Now, counter: func() time.Duration {
		return countedTime(query(queryCounter), counterFrequency)
	}}
)

func query(proc *windows.LazyProc) (value int64) {
	// Neither call fails on any Windows that Go runs on. Unlike proc.Call, this allocates nothing.
	_, _, _ = syscall.SyscallN(proc.Addr(), uintptr(unsafe.Pointer(&value)))
	return value
}

// Now is the time, finely enough to time packets by. It may be a little ahead of time.Now.
func Now() time.Time {
	return clock.now()
}
