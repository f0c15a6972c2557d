//go:build !linux

package main

import "syscall"

func (f *flow) preferCubic(_, _ string, _ syscall.RawConn) error { return nil }
