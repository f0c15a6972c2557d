package main

import "syscall"

// preferCubic acts before connecting, so that no pacing is left over from a default of BBR.
func (f *flow) preferCubic(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(descriptor uintptr) {
		if syscall.SetsockoptString(int(descriptor), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, "cubic") == nil {
			f.algorithm = "cubic"
		}
	})
}
