package ccsds

import (
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

var size = len(sample)

func TestEveryEOFIsAcknowledgedAndALatePDUReopensNothing(t *testing.T) {
	s := receiving(t)
	s.say(metadata(size), piece(0), piece(1), piece(2), eof(sample)).expect(gotEOF, nak(0, size, 3*segment, size))
	s.say(eof(sample)).expect(gotEOF)
	s.say(piece(3)).expect(delivered)
	s.say(eof(sample)).expect(gotEOF)
	s.say(ackFinished(NoError)).expect()
	s.say(metadata(size), allData(), eof(sample)).expect(ackEOF(NoError, pdu.StatusTerminated))
	s.mustEnd(s.id(), Done, NoError)
	s.mustHold("f")

	// A peer that has rebooted may use the ID again.
	s.after(10*time.Minute).say(metadata(size), allData(), eof(sample)).expect(gotEOF, delivered)
	s.mustHold("f", "f(1)")
}

func TestDataOrAnEOFMayComeBeforeTheMetadata(t *testing.T) {
	s := receiving(t)
	s.say(piece(0)).expect(nak(0, segment, 0, 0))
	s.say(piece(1), piece(2), piece(3)).expect()
	s.say(eof(sample)).expect(gotEOF, nak(0, size, 0, 0))
	s.say(metadata(size)).expect(delivered)
	s.mustHave("f", sample)

	s = receiving(t)
	s.say(eof(sample)).expect(gotEOF, nak(0, size, 0, 0, 0, size))
	s.say(metadata(size), allData()).expect(delivered)
}

func TestTheChecksumIsVerifiedWhenNothingIsLost(t *testing.T) {
	for _, kind := range []Checksum{Modular, CRC32C, CRC32} {
		s := receiving(t)
		m, sum := metadata(size), pdu.Checksum{Type: uint8(kind)}
		sum.Add(sample)
		m.ChecksumType = sum.Type
		s.say(m, allData(), &pdu.EOF{Checksum: sum.Value + 1, Size: sum.Length})
		s.expect(gotEOF, failure(FileChecksumFailure, pdu.FileDiscarded))
		s.mustHold()
	}
}

func TestDataMayBeRepeatedOverlappingEmptyOrCutDifferently(t *testing.T) {
	s := receiving(t, deferredNAKs)
	wrongRepeat := &pdu.FileData{Offset: 100, Data: make([]byte, 50)}
	s.say(metadata(size), data(900, 1001), data(3, 700), data(3, 700), wrongRepeat, data(5, 5), data(650, 899),
		data(1001, size)).expect()
	s.say(eof(sample)).expect(gotEOF, nak(0, size, 0, 3, 899, 900))
	s.say(data(0, 1200)).expect(delivered)
	s.mustHave("f", sample)
}

func TestAGapIsAskedForAtOnceAndOnlyOnceUntilTheTimer(t *testing.T) {
	s := receiving(t)
	s.say(metadata(size), data(0, 10), data(20, 30)).expect(nak(0, 30, 10, 20))
	s.say(data(30, 40)).expect()
	s.say(data(50, 60)).expect(nak(30, 60, 40, 50))
	s.after(5 * time.Second).expect(nak(0, 60, 10, 20, 40, 50))
}

func TestDataBeyondTheSizeIsAFileSizeError(t *testing.T) {
	far := &pdu.FileData{Offset: 1 << 31, Data: []byte("x")}
	for name, pdus := range map[string][]pdu.Body{
		"far past the Metadata's": {metadata(size), far},
		"before the Metadata":     {far, metadata(size)},
		"before the EOF":          {metadata(0), allData(), eof(sample[:100])},
		"after the EOF":           {metadata(0), eof(sample[:100]), allData()},
		"an EOF that is larger":   {metadata(100), eof(sample)},
	} {
		t.Run(name, func(t *testing.T) {
			s := receiving(t)
			got := s.say(pdus...).take()
			if !reflect.DeepEqual(got[len(got)-1], failure(FileSizeError, pdu.FileDiscarded)) {
				t.Errorf("got %s", spell(got))
			}
			s.mustHold()
		})
	}
	s := receiving(t)
	s.say(metadata(0), far).after(2 * time.Second)
	s.mustHold() // not even a part, while the size is unknown
}

func TestNAKsAreSplitOverPDUsThatFitAndTheirCountIsResetByData(t *testing.T) {
	s := receiving(t, deferredNAKs, func(_ *Config, s *Settings) { s.MaxPDU, s.NAKLimit = 64, 2 })
	s.say(metadata(size))
	for i := 10; i < 140; i += 20 {
		s.say(data(i, i+10))
	}
	first, second := nak(0, 100, 0, 10, 20, 30, 40, 50, 60, 70, 80, 90), nak(100, size, 100, 110, 120, 130, 140, size)
	s.say(eof(sample)).expect(gotEOF, first, second)
	s.after(5*time.Second).expect(first, second)
	second.Ranges[2].First++
	s.say(data(140, 141)).after(5*time.Second).expect(first, second)
	s.after(5 * time.Second).expect(failure(NakLimitReached, pdu.FileDiscarded))
}

func TestWhatIsLostAgainIsAskedForWhenTheAnswerHasEnded(t *testing.T) {
	s := receiving(t, deferredNAKs)
	s.say(metadata(size), piece(1), eof(sample)).take()
	s.say(piece(2)).expect()
	s.say(piece(3)).expect(nak(0, size, 0, segment))
}

func TestEmptyFilesAndMessagesHaveTheWholeClosingExchange(t *testing.T) {
	s := receiving(t)
	s.say(metadata(0)).expect().say(eof(nil)).expect(gotEOF, delivered)
	s.mustHave("f", nil)

	s = receiving(t)
	s.say(&pdu.Metadata{Options: pdu.Options{Messages: [][]byte{[]byte("hello")}, FlowLabel: []byte{7}}}, eof(nil))
	s.expect(gotEOF, &pdu.Finished{Outcome: pdu.Outcome{FileStatus: pdu.FileUnreported}}).say(ackFinished(NoError))
	s.mustEnd(s.id(), Done, NoError)
	s.mustHold()
	got := s.told[0]
	if string(got.Messages[0]) != "hello" || got.FlowLabel[0] != 7 || got.Transaction.Kind != Message {
		t.Errorf("told %+v", got)
	}
}

func TestAClass1ReceiverSaysNothingButOneFinishedForClosure(t *testing.T) {
	s := receiving(t).class1()
	s.say(metadata(size), piece(1), &pdu.Prompt{}, &pdu.Prompt{KeepAlive: true}).expect().say(allData(), eof(sample))
	s.expect()
	s.mustEnd(s.id(), Done, NoError)

	s = receiving(t).class1()
	s.say(withClosure(metadata(size)), allData(), eof(sample)).expect(delivered)
	s.say(eof(sample), ackFinished(NoError)).after(time.Hour).expect()
	s.mustHave("f", sample)
}

func TestAClass1ReceiverWaitsForLateData(t *testing.T) {
	s := receiving(t).class1()
	s.say(withClosure(metadata(size)), piece(0), eof(sample)).after(49 * time.Second).expect()
	s.say(allData()).expect(delivered)

	s = receiving(t).class1()
	s.say(withClosure(metadata(size)), piece(0), eof(sample)).after(50 * time.Second)
	s.expect(failure(CheckLimitReached, pdu.FileDiscarded))
	s.mustEnd(s.id(), Failed, CheckLimitReached)
	s.mustHold()
}

func TestAReceiverCancelsWithFinishedUntilThatIsAcknowledged(t *testing.T) {
	s := receiving(t)
	s.say(metadata(size), piece(0)).take()
	check(t, s.ready().cancel(s.id()))
	cancelled := failure(CancelRequestReceived, pdu.FileDiscarded)
	s.expect(cancelled).say(ackFinished(NoError)).after(10 * time.Second).expect(cancelled)
	s.say(ackFinished(CancelRequestReceived)).after(time.Hour).expect()
	s.mustEnd(s.id(), Cancelled, CancelRequestReceived)
	s.mustHold()

	s = receiving(t).class1()
	s.say(metadata(size), piece(0)).take()
	check(t, s.ready().cancel(s.id()))
	s.expect().mustEnd(s.id(), Cancelled, CancelRequestReceived)
}

func TestACancellingEOFIsAcknowledgedAndClosesTheReceiver(t *testing.T) {
	s := receiving(t, func(_ *Config, s *Settings) { s.KeepIncomplete = true })
	cancel := cancellingEOF(CancelRequestReceived, sample[:segment], craft)
	confirmed := failure(CancelRequestReceived, pdu.FileRetained)
	confirmed.Location.ID = craft
	s.say(metadata(size), piece(0), cancel).expect(ackEOF(CancelRequestReceived, pdu.StatusActive), confirmed)
	s.mustEnd(s.id(), Cancelled, CancelRequestReceived)
	s.say(cancel).after(time.Hour).expect(ackEOF(CancelRequestReceived, pdu.StatusTerminated), confirmed)
	s.mustHold("f.incomplete")
	s.mustHave("f.incomplete", sample[:segment])

	receiving(t).class1().say(withClosure(metadata(size)), piece(0), cancel).after(time.Hour).expect()
}

func TestAnUnacknowledgedFinishedIsGivenUpButTheFileStays(t *testing.T) {
	s := receiving(t)
	s.say(metadata(size), allData(), eof(sample)).after(time.Hour)
	var conditions []uint8
	for _, finished := range sentOf[*pdu.Finished](s.log) {
		conditions = append(conditions, finished.Condition)
	}
	if !slices.Equal(conditions, []uint8{0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1}) ||
		!slices.Contains(s.indications(), TransactionAbandoned) {
		t.Errorf("conditions %v, indications %v", conditions, s.indications())
	}
	s.mustEnd(s.id(), Done, NoError)
	s.mustHave("f", sample)
}

func TestASuspendedReceiverOnlyAcknowledgesAndAsksOnResuming(t *testing.T) {
	for name, c := range map[string]struct {
		arrives []pdu.Body
		asks    *pdu.NAK
	}{
		"a gap":          {[]pdu.Body{piece(2), piece(3)}, nak(0, size, segment, 2*segment)},
		"a missing tail": {[]pdu.Body{piece(1)}, nak(0, size, 2*segment, size)},
	} {
		t.Run(name, func(t *testing.T) {
			s := receiving(t, func(_ *Config, s *Settings) { s.KeepAliveInterval = time.Second })
			s.say(metadata(size), piece(0))
			check(t, s.ready().suspend(s.id()))
			s.after(time.Hour).say(c.arrives...).say(eof(sample)).after(time.Hour).expect(gotEOF)
			check(t, s.ready().resume(s.id()))
			s.expect(c.asks).say(allData()).expect(delivered)
		})
	}
}

func TestAFileIsDeliveredWhileSuspendedAndItsFinishedWaits(t *testing.T) {
	s := receiving(t)
	s.say(metadata(size))
	check(t, s.ready().suspend(s.id()))
	s.say(allData(), eof(sample)).after(time.Hour).expect(gotEOF)
	s.mustHave("f", sample)
	check(t, s.ready().resume(s.id()))
	s.expect(delivered)

	s = receiving(t).class1()
	s.say(metadata(size))
	if s.ready().suspend(s.id()) == nil || s.status(s.id()).State != Active {
		t.Error("a class 1 receiver was suspended")
	}
}

func TestEveryPDURestartsTheReceiversInactivityTimer(t *testing.T) {
	s := receiving(t)
	for _, body := range []pdu.Body{metadata(size), piece(0), piece(0), metadata(size)} {
		s.say(body).after(9 * time.Second).expect()
	}
	s.after(time.Second).expect(failure(InactivityDetected, pdu.FileDiscarded))

	s = receiving(t)
	s.say(metadata(size), eof(sample)).after(9 * time.Minute)
	if s.status(s.id()).State != Active {
		t.Error("gave up soon after the EOF")
	}
	s.after(time.Hour).mustEnd(s.id(), Failed, InactivityDetected)
}

func TestPromptsAreAnsweredAndKeepAlivesEndAtTheEOF(t *testing.T) {
	s := receiving(t, deferredNAKs, func(_ *Config, s *Settings) { s.KeepAliveInterval = time.Second })
	s.say(metadata(size), piece(0), &pdu.Prompt{}).expect(nak(0, segment))
	s.say(piece(2), &pdu.Prompt{}).expect(nak(0, 3*segment, segment, 2*segment))
	alive := &pdu.KeepAlive{Progress: 3 * segment}
	s.say(&pdu.Prompt{KeepAlive: true}).expect(alive).after(2*time.Second).expect(alive, alive)
	s.say(eof(sample)).take()
	s.after(4 * time.Second).expect()
}

func TestRepliesKeepTheSendersWidthsAndCRC(t *testing.T) {
	for bytes := 1; bytes <= 8; bytes++ {
		s := receiving(t)
		s.header.IDWidth, s.header.SequenceWidth, s.header.CRC = bytes, 9-bytes, true
		s.say(metadata(size), piece(1)).take()
		check(t, s.ready().cancel(s.id()))
		cancelled := failure(CancelRequestReceived, pdu.FileDiscarded)
		cancelled.Location.Width = bytes
		s.expect(cancelled)
		for s.header.TowardSender = true; len(s.log) > 0; s.log = s.log[1:] {
			if s.log[0].header != s.header {
				t.Fatalf("replied with %+v to %+v", s.log[0].header, s.header)
			}
		}
	}
}

func TestFaultHandlersAndTheirOverrides(t *testing.T) {
	unknown := func(overrides ...pdu.Override) *pdu.Metadata {
		m := metadata(size)
		m.ChecksumType, m.Overrides = 9, overrides
		return m
	}
	refused := failure(UnsupportedChecksum, pdu.FileDiscarded)
	refused.Location = pdu.Entity{}
	receiving(t).say(unknown()).expect(refused)

	s := receiving(t, handling(UnsupportedChecksum, Abandon))
	s.say(unknown()).expect().mustEnd(s.id(), Failed, UnsupportedChecksum)

	s = receiving(t, handling(UnsupportedChecksum, Abandon))
	s.say(unknown(pdu.Override{Condition: 11, Handler: uint8(Ignore)}), allData(), eof(sample))
	s.expect(gotEOF, &pdu.Finished{Outcome: pdu.Outcome{Condition: 11, FileStatus: pdu.FileRetained}})
	s.mustHave("f", sample)

	s = receiving(t, handling(InactivityDetected, Suspend))
	got := s.say(metadata(size)).after(time.Hour).expect().status(s.id())
	if got.State != Suspended || got.Condition != InactivityDetected {
		t.Errorf("got %+v", got)
	}
	check(t, s.ready().resume(s.id()))
	s.say(allData(), eof(sample)).expect(gotEOF, delivered)

	s = receiving(t, handling(FileSizeError, Ignore))
	s.say(metadata(0), allData(), eof(sample[:100])).expect(gotEOF, delivered).mustHave("f", sample[:100])

	// Class 1 cannot be suspended, and that must not let a wrong file through.
	s = receiving(t, handling(FileChecksumFailure, Suspend)).class1()
	s.say(metadata(size), allData(), &pdu.EOF{Size: uint64(size)}).expect().mustHold()

	s = receiving(t)
	s.say(metadata(size)).class1().say(piece(0)).expect(failure(InvalidTransmissionMode, pdu.FileDiscarded))
}

func TestStrangersAndTransactionsPastTheLimitAreDropped(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) { c.MaxIncoming = 1 })
	known := s.header
	s.header.Source = 99
	s.say(eof(sample)).expect()
	s.header.Source, s.header.Destination = craft, 99
	s.say(eof(sample)).expect()
	s.header = known
	s.say(metadata(size))
	s.header.Sequence++
	s.say(eof(sample)).expect()
	if len(s.table.open) != 1 || s.env.totals.Rejected != 3 {
		t.Errorf("%d open, %d rejected", len(s.table.open), s.env.totals.Rejected)
	}
}

func TestAFileThatCannotFitIsRefusedAtOnce(t *testing.T) {
	refused := failure(FilestoreRejection, pdu.FileRefused)
	limited := func(c *Config, _ *Settings) { c.MaxFileSize = 1000 }
	receiving(t, limited).say(metadata(size)).expect(refused)
	receiving(t, limited).say(metadata(0), allData()).expect(refused)
	s := receiving(t)
	s.header.Large = true
	s.say(metadata(1 << 62)).expect(refused)
}

func TestTheReceiversIndications(t *testing.T) {
	s := receiving(t, func(c *Config, _ *Settings) { c.SegmentIndications = true })
	described := allData()
	described.Described, described.RecordState, described.Metadata = true, 3, []byte("m")
	s.say(metadata(size), described, eof(sample)).take()
	want := []IndicationType{MetadataReceived, FileSegmentReceived, EOFReceived, TransactionFinished}
	if !slices.Equal(s.indications(), want) ||
		!reflect.DeepEqual(s.told[1].Segment, &Segment{0, size, 3, []byte("m")}) {
		t.Errorf("told %+v", s.told)
	}
	s.mustHave("f", sample)
}

func TestGapsAreBoundedAndTheFileStillCompletes(t *testing.T) {
	s := receiving(t, deferredNAKs, func(_ *Config, s *Settings) { s.Rate = Unlimited })
	file := content(2*maxRanges + 1000)
	s.say(metadata(len(file)))
	for i := 1; i < len(file); i += 2 {
		s.say(&pdu.FileData{Offset: uint64(i), Data: file[i : i+1]})
	}
	if got := len(s.table.open[s.id()].(*incoming).file.data.have.Ranges()); got != maxRanges {
		t.Errorf("%d ranges", got)
	}
	for i := len(file) - 2000; i > 0; i -= 2000 {
		s.say(&pdu.FileData{Offset: uint64(i), Data: file[i : i+2000]})
	}
	s.say(&pdu.FileData{Data: file[:2000]}, eof(file)).expect(gotEOF, delivered).mustHave("f", file)
}

func TestMessagesWhoseEOFNeverComesAreDeliveredAllTheSame(t *testing.T) {
	s := receiving(t)
	s.say(&pdu.Metadata{Options: pdu.Options{Messages: [][]byte{[]byte("hi")}}}).after(9 * time.Second).expect()
	s.after(time.Second).expect(&pdu.Finished{Outcome: pdu.Outcome{FileStatus: pdu.FileUnreported}})
	s.say(ackFinished(NoError)).mustEnd(s.id(), Done, NoError)

	s = receiving(t, func(c *Config, _ *Settings) { c.FilestoreRequests = true }).class1()
	s.say(&pdu.Metadata{Options: pdu.Options{Requests: []pdu.Request{{First: "new"}}}}).after(time.Minute)
	s.mustEnd(s.id(), Failed, InactivityDetected)
	s.mustHold()
}

func TestAnIDThatIsUsedAgainTooSoonIsExplained(t *testing.T) {
	var log strings.Builder
	s := receiving(t, func(c *Config, _ *Settings) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	s.say(metadata(size), allData(), eof(sample)).expect(gotEOF, delivered).say(ackFinished(NoError), metadata(size))
	if log.Len() > 0 {
		t.Errorf("a late copy drew %q", log.String())
	}
	s.after(time.Minute).say(metadata(size), allData()).expect().mustHold("f")
	if !strings.Contains(log.String(), "pendingAfterCompletion") {
		t.Errorf("the log is %q", log.String())
	}
}

func TestASuspensionAfterTheEndLeavesTheOutcomeAsItWas(t *testing.T) {
	for checksum, want := range map[uint32]Condition{eof(sample).Checksum: NoError, 1: FileChecksumFailure} {
		s := receiving(t, func(_ *Config, s *Settings) {
			s.ReceiverHandlers = map[Condition]Handler{AckLimitReached: Suspend, FileChecksumFailure: Ignore}
		})
		s.say(metadata(size), allData(), &pdu.EOF{Checksum: checksum, Size: uint64(size)}).after(time.Hour)
		s.say(ackFinished(want))
		got := s.status(s.id())
		if got.Condition != want || got.Ended.IsZero() || !slices.Contains(s.indications(), TransactionSuspended) {
			t.Errorf("got %+v, want it ended with %v", got, want)
		}
	}
}
