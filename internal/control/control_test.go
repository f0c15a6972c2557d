package control

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/disk/store"
)

type refusingSender struct{ Sender }

func (refusingSender) Check(*Job) error { return errors.New("not today") }

func openRefusing(t testing.TB) *Queue {
	q, err := Open(Config{
		Sender: refusingSender{}, State: filepath.Join(t.TempDir(), "state"), About: About{SpoolLimit: 64}, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { q.Close() })
	return q
}

func TestSocketIsTheOwnersAndReplacesNothingInUse(t *testing.T) {
	q := openRefusing(t)
	if info, err := os.Stat(q.config.Socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	for _, path := range []string{q.config.Socket, q.config.State} {
		if _, err := Listen(path); err == nil {
			t.Errorf("%s was replaced", path)
		}
	}
	if _, err := Open(Config{State: store.Memory}); !errors.Is(err, ErrNoQueue) {
		t.Errorf("got %v", err)
	}
}

func FuzzRefusedSubmissionLeavesNothing(f *testing.F) {
	for _, content := range []string{"x\r\n--b--", strings.Repeat("past the limit", 5) + "\r\n--b--", "cut"} {
		f.Add("--b\r\n\r\n" + `{"files":[{"name":"a"}]}` + "\r\n--b\r\n\r\n" + content)
		f.Add("--b\r\n\r\n" + `{"files":[{"name":"a","entries":[{"path":"s/b","size":1}]}]}` + "\r\n--b\r\n\r\n" + content)
	}
	q := openRefusing(f)
	f.Fuzz(func(t *testing.T, body string) {
		request, answer := httptest.NewRequest(http.MethodPost, prefix+"/transfers", strings.NewReader(body)), httptest.NewRecorder()
		request.Header.Set("Content-Type", "multipart/form-data; boundary=b")
		q.api.Handler().ServeHTTP(answer, request)
		if left, _ := os.ReadDir(q.spool.dir); answer.Code/100 != 4 || len(left) > 0 || q.spool.used != 0 {
			t.Errorf("answered %d %s, leaving %v and %d bytes", answer.Code, answer.Body, left, q.spool.used)
		}
	})
}

func TestCellsAreNeverFormulas(t *testing.T) {
	for text, want := range map[string]string{"": "", "a-b": "a-b", "=1": "'=1", "; @x": ";' @x", "a;+1": "a;'+1", "\t-1": `\t-1`} {
		if got := inert(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
