package ccsds

// A peer whose every PDU the test writes, facing one entity on the simulator.

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// script plays the spacecraft.
type script struct {
	*node
	t      *testing.T
	header pdu.Header
	read   int // how much of the log has been looked at
}

// sample is three segments and a bit, at the default PDU size.
var sample = content(3*segment + 12)

const segment = 496

// receiving returns an entity to which the script sends a file.
func receiving(t *testing.T, tweaks ...tweak) *script {
	return &script{node: newSim(t, 1).add(ground, tweaks...), t: t,
		header: pdu.Header{IDWidth: 2, SequenceWidth: 4, Source: craft, Sequence: 77, Destination: ground}}
}

// sending returns an entity that has begun to send the sample to the script.
func sending(t *testing.T, options Options, tweaks ...tweak) *script {
	s := receiving(t, tweaks...)
	s.send("f", sample, options)
	s.sim.until("the Metadata left", func() bool { return len(s.log) > 0 })
	s.header = s.log[0].header
	return s
}

func (s *script) class1() *script {
	s.header.Unacknowledged = true
	return s
}

func (s *script) id() ID { return ID{s.header.Source, s.header.Sequence} }

// say sends PDUs together.
func (s *script) say(bodies ...pdu.Body) *script {
	for _, body := range bodies {
		s.hear(pdu.Append(nil, s.header, body), addressOf(craft))
	}
	return s
}

func (s *script) after(d time.Duration) *script {
	s.sim.wait(d)
	return s
}

// take returns what the entity has sent since the last look, giving it a moment.
func (s *script) take() (bodies []pdu.Body) {
	s.sim.wait(20 * time.Millisecond)
	for ; s.read < len(s.log); s.read++ {
		bodies = append(bodies, s.log[s.read].body)
	}
	return bodies
}

func (s *script) expect(want ...pdu.Body) *script {
	s.t.Helper()
	if got := s.take(); !reflect.DeepEqual(got, want) {
		s.t.Fatalf("the entity sent %s\nwant %s", spell(got), spell(want))
	}
	return s
}

func spell(bodies []pdu.Body) (text string) {
	for _, body := range bodies {
		text += fmt.Sprintf("\n\t%T%.120s", body, fmt.Sprintf("%+v", body))
	}
	return text
}

func metadata(size int) *pdu.Metadata {
	return &pdu.Metadata{Size: uint64(size), Source: "f", Destination: "f"}
}

func withClosure(m *pdu.Metadata) *pdu.Metadata {
	m.Closure = true
	return m
}

func data(first, end int) *pdu.FileData {
	return &pdu.FileData{Offset: uint64(first), Data: sample[first:end]}
}

// piece is a segment of the sample as we cut it.
func piece(n int) *pdu.FileData { return data(n*segment, min((n+1)*segment, len(sample))) }

func allData() *pdu.FileData { return data(0, len(sample)) }

func eof(file []byte) *pdu.EOF {
	var sum pdu.Checksum
	sum.Add(file)
	return &pdu.EOF{Checksum: sum.Value, Size: sum.Length}
}

func cancellingEOF(condition Condition, file []byte, by uint64) *pdu.EOF {
	e := eof(file)
	e.Condition, e.Location = uint8(condition), pdu.Entity{ID: by, Width: 2}
	return e
}

// nak takes the ends of the scope, and then those of each range.
func nak(ends ...int) *pdu.NAK {
	var ranges []blockmap.Range
	for i := 0; i < len(ends); i += 2 {
		ranges = append(ranges, blockmap.Range{First: uint64(ends[i]), End: uint64(ends[i+1])})
	}
	return &pdu.NAK{Scope: ranges[0], Ranges: append([]blockmap.Range(nil), ranges[1:]...)}
}

func ackEOF(condition Condition, status uint8) *pdu.ACK {
	return &pdu.ACK{Condition: uint8(condition), Status: status}
}

func ackFinished(condition Condition) *pdu.ACK {
	return &pdu.ACK{OfFinished: true, Condition: uint8(condition), Status: pdu.StatusTerminated}
}

var (
	gotEOF    = ackEOF(NoError, pdu.StatusActive)
	delivered = &pdu.Finished{Outcome: pdu.Outcome{FileStatus: pdu.FileRetained}}
)

func failure(condition Condition, fileStatus uint8) *pdu.Finished {
	return &pdu.Finished{
		Outcome:  pdu.Outcome{Condition: uint8(condition), Incomplete: true, FileStatus: fileStatus},
		Location: pdu.Entity{ID: ground, Width: 2},
	}
}

func handling(condition Condition, handler Handler) tweak {
	return func(_ *Config, s *Settings) {
		s.SenderHandlers = map[Condition]Handler{condition: handler}
		s.ReceiverHandlers = s.SenderHandlers
	}
}

func deferredNAKs(_ *Config, s *Settings) { s.ImmediateNAK = false }

// slowly leaves a second between PDUs, so that a test can step in.
func slowly(_ *Config, s *Settings) { s.Delay = time.Second }
