//go:build !(amd64 || arm64 || ppc64le) || noasm || nopshufb

package fec

var hasVectors = false
