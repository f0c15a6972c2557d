package ccsds

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/testbed"
)

func TestClass2SurvivesACrashOfEitherEndAtAnyMoment(t *testing.T) {
	file := content(60_000)
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t, rapid.Uint64().Draw(t, "seed"))
		g, c := s.pair(stateOnDisk, persistent, func(_ *Config, s *Settings) { s.Rate, s.Checksum = 100e3, CRC32 })
		g.out.Loss, c.out.Loss = 0.05, 0.05
		id := g.send("f", file, Options{}).id
		for range rapid.IntRange(1, 3).Draw(t, "crashes") {
			at := s.count + rapid.IntRange(0, 150).Draw(t, "after PDUs")
			s.Run(s.Elapsed()+time.Minute, func() bool { return s.count >= at })
			victim := []*node{g, c}[rapid.IntRange(0, 1).Draw(t, "victim")]
			victim.crash()
			s.wait(2 * time.Second)
			victim.boot()
		}
		s.runUntilIdle()
		g.mustEnd(id, Done, NoError)
		c.mustEnd(id, Done, NoError)
		c.mustHold("f")
		c.mustHave("f", file)
	})
}

func TestARestartKeepsWhatWasSentAndReceived(t *testing.T) {
	s := newSim(t, 1)
	g, c := s.pair(stateOnDisk, func(_ *Config, s *Settings) { s.Rate = 100e3 })
	file := content(400 * segment)
	id := g.send("f", file, Options{}).id
	s.wait(10 * time.Second)
	for _, n := range []*node{g, c} {
		n.crash()
		n.boot()
	}
	s.runUntilIdle()
	c.mustHave("f", file)
	g.mustEnd(id, Done, NoError)
	if len(sentOf[*pdu.FileData](g.log)) > 460 { // a second at each end is 23 segments
		t.Errorf("sent %d segments for 400", len(sentOf[*pdu.FileData](g.log)))
	}
}

func TestAPartThatWasDamagedOrLostWhileStoppedIsNotDelivered(t *testing.T) {
	for name, harm := range map[string]func(string) error{
		"removed": os.Remove,
		"cut":     func(path string) error { return os.Truncate(path, 100) },
		"changed": func(path string) error { return os.WriteFile(path, make([]byte, segment), 0o666) },
	} {
		s := receiving(t, stateOnDisk)
		s.say(metadata(size), piece(0)).after(3 * time.Second)
		part := filepath.Join(s.dir, partName(s.status(s.id())))
		s.crash()
		check(t, harm(part))
		s.boot()
		s.say(allData(), eof(sample)).take()
		if name == "changed" {
			s.mustHold()
		} else {
			s.mustHave("f", sample)
		}
	}
}

func TestSequenceNumbersAndEndedTransactionsSurviveARestart(t *testing.T) {
	s := receiving(t, stateOnDisk)
	s.say(metadata(size), allData(), eof(sample)).expect(gotEOF, delivered).say(ackFinished(NoError))
	first := s.send("a", nil, Options{Class: 1}).id
	s.take()
	s.write(partName(Transaction{Local: ground}), []byte("nobody's"))
	s.crash()
	s.boot()
	s.say(metadata(size), allData(), eof(sample)).expect(ackEOF(NoError, pdu.StatusTerminated))
	s.mustHold("a", "f")
	if second := s.send("b", nil, Options{}).id; second.Sequence != first.Sequence+1 {
		t.Errorf("%v followed %v", second, first)
	}
}

func TestShortSequenceNumbersWrapPastThoseInUse(t *testing.T) {
	s := receiving(t, func(c *Config, s *Settings) { s.SequenceOctets, c.SameDestination = 1, true })
	seen := map[ID]bool{}
	for range 256 {
		seen[s.send("f", nil, Options{}).id] = true
	}
	if _, err := s.tryPut("", PutOptions{}); err == nil || len(seen) != 256 {
		t.Errorf("%d IDs, and then %v", len(seen), err)
	}
}

func TestAFileThatChangedWhileStoppedIsCancelled(t *testing.T) {
	s := sending(t, Options{}, stateOnDisk, slowly).expect(metadata(size))
	s.crash()
	s.write("f", content(size+1))
	s.boot()
	s.expect(cancellingEOF(FilestoreRejection, nil, ground))
}

func TestTransactionsOfAPeerThatIsLeftOutWaitForIt(t *testing.T) {
	s := receiving(t, stateOnDisk)
	s.say(metadata(size), piece(0)).after(3 * time.Second)
	all := s.setup.Peers
	for _, peers := range [][]Peer{all[1:], all} {
		s.crash()
		s.setup.Peers = peers
		s.boot()
	}
	s.say(data(segment, size), eof(sample)).expect(gotEOF, delivered)
}

func TestArrivalsAreHandedOverUntilTakenEvenAfterACrash(t *testing.T) {
	s := receiving(t, stateOnDisk, func(c *Config, _ *Settings) { c.OnFile = func(Transaction) error { return nil } })
	s.say(metadata(size), allData(), eof(sample)).take()
	s.crash()
	s.boot()
	offers := 0
	for _, take := range []bool{false, true, true} {
		left, err := s.env.journal.handOver(func(got Transaction) (bool, bool) {
			offers++
			if got.Path != filepath.Join(s.dir, "f") {
				t.Errorf("offered %+v", got)
			}
			return take, true
		})
		check(t, err)
		if left == take {
			t.Errorf("taken %v, left %v", take, left)
		}
	}
	if offers != 2 {
		t.Errorf("offered %d times", offers)
	}
}

func TestHistoryIsBoundedInMemoryAndInTheStateFile(t *testing.T) {
	testbed.OnlyLong(t)
	s := receiving(t).class1()
	first := s.id()
	for range maxHistory + 5 {
		s.say(cancellingEOF(CancelRequestReceived, nil, craft))
		s.header.Sequence++
	}
	stored, err := s.env.journal.load()
	check(t, err)
	_, err = s.table.find(first)
	if !errors.Is(err, ErrUnknown) || len(stored.records) != maxHistory ||
		len(s.table.list(2*maxHistory)) != maxHistory {
		t.Errorf("%d stored, %d listed, and the first gives %v",
			len(stored.records), len(s.table.list(2*maxHistory)), err)
	}
}

func TestATransientEntityLeavesStoredTransactionsAlone(t *testing.T) {
	s := receiving(t, stateOnDisk)
	restart := func(transient bool) {
		s.crash()
		s.setup.Transient = transient
		s.boot()
	}
	s.say(metadata(size), piece(0)).after(3 * time.Second)
	restart(true)
	s.say(piece(1)).after(time.Minute).expect()
	restart(false)
	s.say(data(segment, size), eof(sample)).expect(gotEOF, delivered).mustHave("f", sample)

	s = sending(t, Options{}, stateOnDisk).after(time.Second)
	s.take()
	restart(true)
	s.say(delivered).expect() // an ACK would stop the Finished that the next start needs
	restart(false)
	s.after(time.Second).say(delivered).mustEnd(s.id(), Done, NoError)
}
