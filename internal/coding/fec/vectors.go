//go:build (amd64 || arm64 || ppc64le) && !noasm && !nopshufb

package fec

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// hasVectors says that the library multiplies with SIMD here. The build tags are the library's own.
var hasVectors = runtime.GOARCH != "amd64" || cpu.X86.HasSSSE3
