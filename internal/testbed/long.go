// Package testbed has the switch for long test runs. The packages below it simulate networks, build real ones
// from namespaces, and test the commands on those.
package testbed

import (
	"os"
	"testing"
)

// Long reports whether CFDP_TEST_LONG=1 asks for the long runs too.
func Long() bool {
	return os.Getenv("CFDP_TEST_LONG") == "1"
}

// OnlyLong skips the test unless [Long].
func OnlyLong(t testing.TB) {
	t.Helper()
	if !Long() {
		t.Skip("a long run; CFDP_TEST_LONG=1 turns it on")
	}
}

// Pick returns the size of a test: the usual one, or the other if [Long].
func Pick(usual, long int) int {
	if Long() {
		return long
	}
	return usual
}
