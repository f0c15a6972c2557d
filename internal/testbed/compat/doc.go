// Package compat holds later code to what each release promised: its stored files still open, and its interfaces
// only grow. It has only tests.
package compat
