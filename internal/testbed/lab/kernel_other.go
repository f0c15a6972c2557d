//go:build !linux

package lab

import (
	"errors"
	"os"
	"syscall"
)

var errNotLinux = errors.New("network namespaces need Linux")

var stopSignal, continueSignal os.Signal

func stopped(int) bool                        { return false }
func isolate() (string, error)                { return "", errNotLinux }
func namespaceID(string) (string, error)      { return "", errNotLinux }
func inNamespace(string, func() error) error  { return errNotLinux }
func openTap(string) (*os.File, error)        { return nil, errNotLinux }
func childAttributes() *syscall.SysProcAttr   { return nil }
func killGroup(*os.Process)                   {}
func exitStatus(state *os.ProcessState) int   { return state.ExitCode() }
func accountedPeakRSS(*os.ProcessState) int64 { return 0 }
