package ccsds

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/disk"
)

func TestAFileGoesOutAndEveryFinishedIsAcknowledged(t *testing.T) {
	s := sending(t, Options{}).expect(metadata(size), piece(0), piece(1), piece(2), piece(3), eof(sample))
	s.say(delivered).expect(ackFinished(NoError)) // it overtakes a lost ACK
	s.after(time.Hour).say(delivered).expect(ackFinished(NoError))
	s.mustEnd(s.id(), Done, NoError)
	want := []IndicationType{TransactionStarted, EOFSent, TransactionFinished}
	if !slices.Equal(s.indications(), want) {
		t.Errorf("told %v", s.indications())
	}
	s.header.Sequence += 1000
	s.say(delivered).expect(&pdu.ACK{OfFinished: true, Status: pdu.StatusUndefined})
}

func TestNAKsAreServedBeforeAndAfterTheEOFButNeverPastTheFile(t *testing.T) {
	s := sending(t, Options{}, slowly).after(time.Second).expect(metadata(size), piece(0))
	s.say(nak(0, segment, 0, 0, 7, 9)).after(6 * time.Second)
	s.expect(metadata(size), data(7, 9), piece(1), piece(2), piece(3), eof(sample))
	s.say(gotEOF, nak(0, 0, 900, math.MaxUint32, 5000, 6000, 20, 10), nak(0, 0, 1, 2)).after(5 * time.Second)
	s.expect(data(1, 2), data(900, 900+segment), data(900+segment, size))
}

func TestTheEOFIsRepeatedAndThenTheSenderCancelsAndAbandons(t *testing.T) {
	s := sending(t, Options{}, func(_ *Config, s *Settings) { s.EOFLimit = 1 })
	s.take()
	s.after(3 * time.Second).expect(eof(sample))
	cancel := cancellingEOF(AckLimitReached, sample, ground)
	s.after(3 * time.Second).expect(cancel).say(gotEOF).after(3 * time.Second).expect(cancel)
	s.after(time.Hour).expect().mustEnd(s.id(), Failed, AckLimitReached)
	if !slices.Contains(s.indications(), TransactionAbandoned) {
		t.Errorf("told %v", s.indications())
	}
}

func TestResumingAfterTheLimitStartsTheCountAgain(t *testing.T) {
	s := sending(t, Options{Handlers: map[Condition]Handler{AckLimitReached: Suspend}}).after(time.Hour)
	check(t, s.ready().resume(s.id()))
	s.after(time.Hour)
	if len(sentOf[*pdu.EOF](s.log)) < 12 || s.status(s.id()).State != Suspended {
		t.Errorf("%d EOFs, and it is %s", len(sentOf[*pdu.EOF](s.log)), s.status(s.id()).State)
	}
	s.take()
	s.say(delivered).expect(ackFinished(NoError)).mustEnd(s.id(), Done, NoError)
}

func TestASenderCancelsWithWhatItHasSent(t *testing.T) {
	s := sending(t, Options{}, slowly).after(1500 * time.Millisecond)
	s.take()
	check(t, s.ready().cancel(s.id()))
	s.after(time.Second).expect(cancellingEOF(CancelRequestReceived, sample[:segment], ground))
	s.say(ackEOF(CancelRequestReceived, pdu.StatusActive)).mustEnd(s.id(), Cancelled, CancelRequestReceived)
	s.say(failure(CancelRequestReceived, pdu.FileDiscarded)).expect(ackFinished(CancelRequestReceived))
}

func TestASenderIsInactiveOnlyAfterItsEOFIsAcknowledged(t *testing.T) {
	s := sending(t, Options{}, func(_ *Config, s *Settings) { s.Delay, s.EOFTimeout = time.Minute, time.Hour })
	s.after(10*time.Minute).expect(metadata(size), piece(0), piece(1), piece(2), piece(3), eof(sample))
	s.say(gotEOF).after(10 * time.Second).say(&pdu.KeepAlive{}).after(10 * time.Second).expect()
	s.after(time.Second).expect(cancellingEOF(InactivityDetected, sample, ground))
}

func TestAClass1SenderEndsAtItsEOFOrWaitsForClosure(t *testing.T) {
	s := sending(t, Options{Class: 1})
	s.say(nak(0, 0, 0, 0)).expect(metadata(size), piece(0), piece(1), piece(2), piece(3), eof(sample))
	s.mustEnd(s.id(), Done, NoError)
	if s.status(s.id()).Delivered {
		t.Error("it claims to know that the file was delivered")
	}

	closure := Options{Class: 1, Closure: new(true)}
	s = sending(t, closure)
	s.take()
	s.after(49*time.Second).say(delivered).expect().mustEnd(s.id(), Done, NoError)

	s = sending(t, closure, func(_ *Config, s *Settings) { s.AckClosure = true })
	s.take()
	s.say(delivered).expect(ackFinished(NoError))

	s = sending(t, closure)
	s.take()
	s.after(time.Hour).expect(cancellingEOF(CheckLimitReached, sample, ground))
	s.mustEnd(s.id(), Failed, CheckLimitReached)
}

func TestASenderWithoutAFileStillSendsAnEOF(t *testing.T) {
	s := receiving(t)
	_, err := s.tryPut("", PutOptions{Options: Options{Messages: [][]byte{[]byte("hi")}}})
	check(t, err)
	s.expect(&pdu.Metadata{Options: pdu.Options{Messages: [][]byte{[]byte("hi")}}}, eof(nil))
}

func TestAFinishedIsJudgedByItsConditionFirst(t *testing.T) {
	for _, outcome := range []pdu.Outcome{
		{Condition: 5, FileStatus: pdu.FileRetained}, {Incomplete: true, FileStatus: pdu.FileRetained},
		{FileStatus: pdu.FileRefused},
	} {
		s := sending(t, Options{}).after(time.Second)
		s.say(&pdu.Finished{Outcome: outcome}).mustEnd(s.id(), Failed, Condition(outcome.Condition))
	}
	s := sending(t, Options{}, slowly)
	s.say(delivered).mustEnd(s.id(), Failed, NoError) // it cannot have what was never sent
}

func TestASuspendedSenderSendsNothing(t *testing.T) {
	s := sending(t, Options{}, slowly).expect(metadata(size))
	check(t, s.ready().suspend(s.id()))
	s.say(nak(0, 0, 0, 0)).after(time.Hour).expect()
	check(t, s.ready().resume(s.id()))
	check(t, s.ready().prompt(s.id(), true))
	s.after(2*time.Second).expect(metadata(size), &pdu.Prompt{KeepAlive: true}, piece(0))
}

func TestAReceiverThatLagsTooFarIsAFault(t *testing.T) {
	s := sending(t, Options{}, func(_ *Config, s *Settings) { s.KeepAliveLimit = 1000 })
	s.take()
	s.say(&pdu.KeepAlive{Progress: 500}).expect()
	s.say(&pdu.KeepAlive{Progress: 499}).expect(cancellingEOF(KeepAliveLimitReached, sample, ground))
}

func TestAFileThatChangesIsNotMixedIn(t *testing.T) {
	s := sending(t, Options{}, slowly).expect(metadata(size))
	check(t, os.Chtimes(filepath.Join(s.dir, "f"), time.Time{}, time.Unix(1, 0)))
	s.after(time.Second).expect(cancellingEOF(FilestoreRejection, nil, ground))
}

func TestARewriteThatSetsTheTimeBackIsNoticed(t *testing.T) {
	versionOf := func(path string) disk.Version {
		info, err := os.Stat(path)
		check(t, err)
		return disk.VersionOf(info)
	}
	rewrite := func(s *script) {
		path := filepath.Join(s.dir, "f")
		was := versionOf(path)
		for tries := 0; versionOf(path) == was && tries < 5000; tries++ { // until the file system's clock has moved
			time.Sleep(time.Millisecond)
			s.write("f", make([]byte, size))
			check(t, os.Chtimes(path, time.Time{}, time.Unix(0, was.Modified)))
		}
	}

	s := receiving(t)
	queued := s.send("f", sample, Options{})
	rewrite(s)
	s.expect().mustEnd(queued.id, Failed, FilestoreRejection)

	s = sending(t, Options{}, slowly).expect(metadata(size))
	rewrite(s)
	s.after(time.Second).expect(cancellingEOF(FilestoreRejection, nil, ground))
}

func TestAQueuedFileMayGainAName(t *testing.T) {
	s := receiving(t)
	s.send("f", sample, Options{})
	check(t, os.Link(filepath.Join(s.dir, "f"), filepath.Join(s.dir, "g")))
	s.expect(metadata(size), piece(0), piece(1), piece(2), piece(3), eof(sample))
}

func TestTheLargeFlagIsSetOnlyForALargeFile(t *testing.T) {
	for _, length := range []int64{math.MaxUint32, math.MaxUint32 + 1} {
		s := receiving(t, slowly)
		path := s.write("sparse", nil)
		check(t, os.Truncate(path, length))
		_, err := s.tryPut(path, PutOptions{})
		check(t, err)
		got := s.take()[0].(*pdu.Metadata)
		if got.Size != uint64(length) || s.log[0].header.Large != (length > math.MaxUint32) {
			t.Errorf("%d bytes: %+v %+v", length, s.log[0].header, got)
		}
	}
}

func TestPutsThatCannotBeSentAreRefused(t *testing.T) {
	s := sending(t, Options{}, slowly)
	long := strings.Repeat("x", 250)
	for want, options := range map[string]PutOptions{
		"already sending": {Options: Options{Destination: "f"}},
		"not a peer":      {Options: Options{Route: Route{Peer: "moon"}}},
		"CFDP allows 255": {Options: Options{Destination: long + long}},
		"need a PDU of":   {Options: Options{Destination: long, Messages: [][]byte{[]byte(long)}}},
		"protocol's own":  {Options: Options{Messages: [][]byte{[]byte("cfdp!")}}},
		"want 1 or 2":     {Options: Options{Class: 3}},
		"number of names": {Options: Options{Filestore: []FilestoreRequest{{Action: RenameFile, First: "a"}}}},
		"not a fault":     {Options: Options{Handlers: map[Condition]Handler{NoError: Ignore}}},
		"want 64 to":      {MaxPDU: 20},
		"not one of":      {Checksum: new(Checksum(1))},
		"room for data":   {SegmentMetadata: make([]byte, 64)},
	} {
		if _, err := s.tryPut(s.write("g", nil), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestALocalEntityAndAPeerMayShareAName(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) {
		c.Locals, c.Peers[1].Name = append(c.Locals, Local{ID: 12, Name: "default"}), "default"
	})
	job := s.send("f", sample, Options{Route: Route{Local: "default", Peer: "default"}})
	if got := s.status(job.id); got.Local != 12 || got.Peer != relay {
		t.Errorf("got %+v", got)
	}
}

func TestAFilestoreRequestThatThePeerIgnoresIsAFailure(t *testing.T) {
	s := sending(t, Options{
		Filestore: []FilestoreRequest{{CreateFile, "a", ""}, {RenameFile, "f", "g"}},
	}).after(time.Second)
	partly := *delivered
	partly.Responses = []pdu.Response{{Request: pdu.Request{First: "a"}}}
	got := s.say(&partly).status(s.id())
	if err := got.err(); !got.Delivered || err == nil || !strings.Contains(err.Error(), `rename "f"`) {
		t.Errorf("got %+v, %v", got, err)
	}
}
