package api_test

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/api"
	"github.com/coherentcast/cfdp/internal/testbed/lab"
	"github.com/coherentcast/cfdp/server"
)

func TestMain(m *testing.M) {
	_ = lab.Isolate() // a failure makes the tests that need it skip
	os.Exit(m.Run())
}

// The real sender either refuses a submission, or has jobs that can be shown and ended.
// Either way the spool ends empty.
func FuzzSubmissionToARealSender(f *testing.F) {
	for _, file := range []string{
		`"served":"a"`, `"served":"."`, `"name":"b","size":3`, `"name":"b","folder_head":2`,
		`"name":"b","entries":[{"path":"s/b","size":3}]`,
	} {
		for _, options := range []string{
			`"expect":2,"gather_seconds":1,"timeout_seconds":0.5,"priority":-3,"to":["h","127.0.0.1"],"meta":{"k":"v"}`,
			`"one_way":true,"loss":0.1,"repeat":2147483647`, `"carousel":true,"parity":0.5,"repeat":2`,
		} {
			f.Add(`{"files":[{`+file+`}],"options":{`+options+`}}`, "abc")
		}
	}
	for _, extreme := range []string{
		`"size":-1`, `"folder_head":-1`, `"size":9223372036854775807`, `"modified":"9999-12-31T23:59:59Z"`,
	} {
		f.Add(`{"files":[{"name":"b",`+extreme+`}],"options":{"timeout_seconds":1e-300}}`, "abc")
	}
	lab.RequireLoopback(f)
	dir, state := f.TempDir(), filepath.Join(f.TempDir(), "state.db")
	if err := os.WriteFile(filepath.Join(dir, "a"), []byte("served"), 0o600); err != nil {
		f.Fatal(err)
	}
	s, err := server.Start(server.Config{
		Interface: "127.0.0.1", Dir: dir, State: state, Rate: 1e6, Queue: &server.QueueConfig{SpoolLimit: 1 << 10},
	})
	if err != nil {
		f.Fatal(err)
	}
	defer s.Close()
	client := api.NewClient(control.SocketFor(state))

	f.Fuzz(func(t *testing.T, text, content string) {
		var submission control.Submission
		if json.Unmarshal([]byte(text), &submission) != nil {
			return
		}
		jobs, err := client.Submit(t.Context(), submission, []io.Reader{strings.NewReader(content)})
		if errors.Is(err, control.ErrNoServer) {
			t.Fatal(err)
		}
		for _, job := range jobs {
			_, _ = client.Cancel(t.Context(), job.ID) // it may have ended
			if job, err := client.Transfer(t.Context(), job.ID); err != nil || job.Ended.IsZero() {
				t.Fatalf("got %+v, %v", job, err)
			}
		}
		if left, err := os.ReadDir(state + ".spool"); err != nil || len(left) > 0 {
			t.Fatalf("the spool has %v, %v", left, err)
		}
	})
}
