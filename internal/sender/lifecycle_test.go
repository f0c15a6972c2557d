package sender

import (
	"bytes"
	"errors"
	"testing"

	"github.com/coherentcast/cfdp/internal/wire"
	"github.com/coherentcast/cfdp/internal/wire/native"
	"github.com/coherentcast/cfdp/ticket"
)

type testContent struct {
	*bytes.Reader
	closed bool
}

func (c *testContent) Check() error { return nil }

func (c *testContent) Close() error {
	c.closed = true
	return nil
}

func testFile(number byte) (*ticket.File, *testContent) {
	content := &testContent{Reader: bytes.NewReader(make([]byte, 1000))}
	return ticket.NewFile(wire.Ticket{
		Number: uint32(number), Serial: wire.Serial{number}, Name: "f", Push: true,
		Layout: wire.Layout{Size: 1000, BlockSize: DefaultBlockSize, StripeBlocks: 128},
	}, content), content
}

func TestShuttingDownWithdrawsAPushAndSuspendsAJob(t *testing.T) {
	why := errors.New("stopped")
	for _, job := range []*Job{nil, {ID: 1, Submitted: testTime}} {
		e, queued := testEngine(new(native.Codec)), job != nil
		file, content := testFile(1)
		var result Result
		var failure error
		request := PushRequest{Job: job, Done: func(r Result, err error) { result, failure = r, err }}
		if _, err := e.Push(testTime, file, request); err != nil {
			t.Fatal(err)
		}
		e.ShutDown(testTime, why)
		e.ShutDown(testTime, errors.New("a later reason"))
		if !errors.Is(failure, why) || !errors.Is(e.Stopped(), why) || result.Suspended != queued || !content.closed {
			t.Errorf("queued %t: ended with %v and %+v; closed %t", queued, failure, result, content.closed)
		}
		out := e.Step(testTime)
		if out.Finished || (len(out.Packets) == 0) != queued || (len(out.Window.Closed) == 0) != queued {
			t.Fatalf("queued %t: then came %+v, with %+v", queued, out, out.Window)
		}
		e.Merged(testTime, nil)
		if !e.Step(testTime).Finished {
			t.Errorf("queued %t: it has not finished after its last merge", queued)
		}
	}
}

func TestAnEngineWhoseMergeFailedTakesNothingMore(t *testing.T) {
	codec, why := new(native.Codec), errors.New("the disk is full")
	e := testEngine(codec)
	e.MergeFailed(testTime, why)
	file, content := testFile(1)
	if _, err := e.Push(testTime, file, PushRequest{}); !errors.Is(err, why) || !content.closed {
		t.Errorf("a push gave %v; closed %t", err, content.closed)
	}
	if len(answersTo(e, codec.Append(nil, &wire.Probe{}))) > 0 || !e.Step(testTime).Finished {
		t.Error("it answers, or has not finished")
	}
}
