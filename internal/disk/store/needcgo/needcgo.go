//go:build !cgo

// Package needcgo fails to compile on purpose, so that a build without cgo says what is missing.
package needcgo

var _ int = "cfdpsrv needs a C compiler, for SQLite: install gcc or clang, and set CGO_ENABLED=1 (cfdpcln needs none)"
