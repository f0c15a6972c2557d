package jobs

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

func TestSpoolKeepsEndedCopiesUntilRoomOrTimeRunsOut(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	var jobs []*Job
	for origin, ended := range map[string]time.Time{
		"a": now.Add(-time.Minute), "b": now, "c": now.Add(-time.Hour), "c.again": {},
	} {
		jobs = append(jobs, &Job{
			Origin: origin, Transfer: control.Transfer{Progress: control.Progress{Size: 3}, Ended: ended},
		})
		if err := os.WriteFile(filepath.Join(dir, origin[:1]), []byte("abc"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err := openSpool(dir, 10, time.Hour, jobs)
	if err != nil {
		t.Fatal(err)
	}
	wantLeft := func(want string) {
		t.Helper()
		entries, _ := os.ReadDir(dir)
		left := ""
		for _, entry := range entries {
			left += entry.Name()
		}
		if left != want {
			t.Fatalf("%q are left, want %q", left, want)
		}
	}
	if s.reserve("new", 8) == nil {
		t.Error("a queued job's room was given away")
	}
	wantLeft("abc")
	if err := s.reserve("new", 4); err != nil {
		t.Error(err)
	}
	wantLeft("bc")
	s.expire(now.Add(time.Hour))
	wantLeft("c")
	s.release(filepath.Join(dir, "c"), now)
	s.expire(now.Add(time.Minute))
	wantLeft("c")
	s.expire(now.Add(time.Hour))
	wantLeft("")
}
