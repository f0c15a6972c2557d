package lab

import (
	"fmt"
	"os"
	"testing"
	"time"
)

// patience only bounds a wait that is about to fail.
const patience = 30 * time.Second

// roleVariable makes the test binary play a small program instead of running tests.
const roleVariable = "LAB_TEST_ROLE"

func TestMain(m *testing.M) {
	err := Isolate()
	if role := os.Getenv(roleVariable); role != "" {
		check(err)
		play(role)
	}
	os.Exit(m.Run())
}

func play(role string) {
	switch role {
	case "exit":
		fmt.Println(isolation.scratch)
		os.Exit(7)
	case "address":
		fmt.Println(addresses())
	case "parent":
		lan, err := New(Options{})
		check(err)
		child, err := lan.Server.Start("sleep", "60")
		check(err)
		fmt.Println(child.cmd.Process.Pid, isolation.scratch)
		_, _ = child.Wait(patience)
	}
	os.Exit(0)
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
