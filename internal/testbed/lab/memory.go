package lab

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"
)

// sampleInterval is multiplied by the number of programs watched, so that watching costs little.
const sampleInterval = 10 * time.Millisecond

var watched atomic.Int64

// PeakRSS returns the most memory the program has used, in bytes. For one that has ended and
// stayed smaller than this process, it is the last sample and can miss a final spike.
func (p *Process) PeakRSS() int64 {
	p.sampleMemory()
	return p.peakRSS.Load()
}

func (p *Process) watchMemory() {
	watched.Add(1)
	defer watched.Add(-1)
	for {
		p.sampleMemory()
		select {
		case <-p.exited:
			return
		case <-time.After(sampleInterval * time.Duration(watched.Load())):
		}
	}
}

func (p *Process) sampleMemory() {
	if p.Running() {
		p.raisePeak(livePeakRSS(p.cmd.Process.Pid))
	}
}

// takeFinalPeak takes the kernel's final figure where it can be trusted. A child shares its parent's
// memory until exec, and so is charged the parent's peak unless its own is higher.
func (p *Process) takeFinalPeak() {
	const counterSlack = 4 << 20 // the kernel's per-CPU counters are approximate
	if accounted := accountedPeakRSS(p.cmd.ProcessState); accounted > livePeakRSS(os.Getpid())+counterSlack {
		p.raisePeak(accounted)
	}
}

func (p *Process) raisePeak(size int64) {
	for {
		known := p.peakRSS.Load()
		if size <= known || p.peakRSS.CompareAndSwap(known, size) {
			return
		}
	}
}

// livePeakRSS returns 0 for a process that is gone.
func livePeakRSS(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, figure, _ := strings.Cut(string(status), "\nVmHWM:")
	var kibibytes int64
	_, _ = fmt.Sscan(figure, &kibibytes)
	return kibibytes << 10
}
