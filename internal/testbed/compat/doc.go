// Package compat checks that the code keeps what each release promised: its stored files still open, and its
// interfaces only grow. It has only tests.
package compat
