package api

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/control"
	"github.com/coherentcast/cfdp/internal/control/jobs"
)

type refusingSender struct{ jobs.Sender }

func (refusingSender) Check(*jobs.Job) error { return errors.New("not today") }

const spoolLimit = 64

func openRefusing(t testing.TB, state string) *jobs.Queue {
	q, err := jobs.Open(jobs.Config{
		Sender: refusingSender{}, State: state, About: control.About{SpoolLimit: spoolLimit},
		Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { q.Close() })
	return q
}

func FuzzRefusedSubmissionLeavesNothing(f *testing.F) {
	for _, content := range []string{"x\r\n--b--", strings.Repeat("past the limit", 5) + "\r\n--b--", "cut"} {
		f.Add("--b\r\n\r\n" + `{"files":[{"name":"a"}]}` + "\r\n--b\r\n\r\n" + content)
		const folder = `{"files":[{"name":"a","entries":[{"path":"s/b","size":1}]}]}`
		f.Add("--b\r\n\r\n" + folder + "\r\n--b\r\n\r\n" + content)
	}
	state := filepath.Join(f.TempDir(), "state")
	q := openRefusing(f, state)
	handler := ForQueue(noSender{}, q).Handler()
	f.Fuzz(func(t *testing.T, body string) {
		request := httptest.NewRequest(http.MethodPost, prefix+"/transfers", strings.NewReader(body))
		answer := httptest.NewRecorder()
		request.Header.Set("Content-Type", "multipart/form-data; boundary=b")
		handler.ServeHTTP(answer, request)
		if left, _ := os.ReadDir(state + ".spool"); answer.Code/100 != 4 || len(left) > 0 {
			t.Errorf("answered %d %s, leaving %v", answer.Code, answer.Body, left)
		}
		// A file of the whole limit gets as far as the sender only if no room is still reserved.
		full := control.Submission{Files: []control.File{{Name: "full", Size: spoolLimit}}}
		_, err := q.Submit(full, func() (io.Reader, error) { return bytes.NewReader(make([]byte, spoolLimit)), nil })
		if !control.Unsendable(err) {
			t.Errorf("after %q: %v", body, err)
		}
	})
}
