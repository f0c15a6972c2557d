package api

import (
	"bufio"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

type watchedSender struct {
	Monitor
	looks atomic.Int32
}

func (s *watchedSender) Live() control.Live {
	s.looks.Add(1)
	return control.Live{}
}

func TestWatchersShareOneSnapshotAndAreBounded(t *testing.T) {
	sender, began := new(watchedSender), time.Now()
	api := New(sender, nil, control.About{})
	server := httptest.NewServer(api.Handler())
	defer server.Close()
	defer api.EndStreams()
	for i := range maxStreams + 1 {
		answer, err := server.Client().Get(server.URL + prefix + "/events")
		if err != nil {
			t.Fatal(err)
		}
		defer answer.Body.Close()
		line, _ := bufio.NewReader(answer.Body).ReadString('\n')
		if i < maxStreams && line != "event: live\n" ||
			i == maxStreams && answer.StatusCode != http.StatusTooManyRequests {
			t.Fatalf("watcher %d got %s, %q", i, answer.Status, line)
		}
	}
	if looks, most := sender.looks.Load(), 1+int32(time.Since(began)/snapshotEvery); looks > most {
		t.Errorf("%d looks, want at most %d", looks, most)
	}
}
