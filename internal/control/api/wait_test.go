package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coherentcast/cfdp/internal/control"
)

// scriptedServer answers each request for the job with the next of its states. At a nil one, it is gone.
type scriptedServer struct {
	states   []*control.Transfer
	receipts []control.Receipt // as many are shown as the job has delivered
	shown    int
}

func (s *scriptedServer) RoundTrip(r *http.Request) (*http.Response, error) {
	answer := httptest.NewRecorder()
	if r.URL.Path == prefix+"/receipts" {
		respond(answer, http.StatusOK, receiptList{s.receipts[:s.shown]})
		return answer.Result(), nil
	}
	state := s.states[0]
	if len(s.states) > 1 {
		s.states = s.states[1:]
	}
	if state == nil {
		return nil, errors.New("connection refused")
	}
	s.shown = state.Delivered
	respond(answer, http.StatusOK, state)
	return answer.Result(), nil
}

func waitOn(ctx context.Context, s *scriptedServer, job control.Transfer) (told string, _ []control.Receipt, _ error) {
	client := &Client{http: http.Client{Transport: s}}
	_, receipts, err := client.Wait(ctx, job, Observer{
		OnReceipt: func(r control.Receipt) { told += r.Host + " " },
		OnProgress: func(before, now control.Transfer) {
			told += fmt.Sprint(before.Delivered, ">", now.Delivered, " ")
		},
		OnServerGone: func() { told += "gone " },
	})
	return told, receipts, err
}

func TestWaitOutlastsARestartAndTellsOfEachReceiptOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		one := &control.Transfer{Progress: control.Progress{Delivered: 1}}
		ended := &control.Transfer{Progress: control.Progress{Delivered: 2}, Ended: time.Now()}
		told, receipts, err := waitOn(t.Context(), &scriptedServer{
			states:   []*control.Transfer{one, nil, nil, one, ended},
			receipts: []control.Receipt{{Host: "a"}, {Host: "b"}},
		}, control.Transfer{})
		if want := "a 0>1 gone 1>1 b 1>2 "; told != want || len(receipts) != 2 || err != nil {
			t.Errorf("told %q, want %q; got %v, %v", told, want, receipts, err)
		}
	})
}

func TestWaitGivesUpOnAServerAtTheJobsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		job := control.Transfer{Submitted: time.Now(), Options: control.Options{Timeout: 10}}
		_, _, err := waitOn(ctx, &scriptedServer{states: []*control.Transfer{nil}}, job)
		waited := time.Since(job.Submitted)
		if !errors.Is(err, control.ErrNoServer) || waited != 10*time.Second+pollEvery {
			t.Errorf("got %v after %v", err, waited)
		}
	})
}
