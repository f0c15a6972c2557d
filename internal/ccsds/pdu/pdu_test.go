package pdu

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	packet, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func sampleOperation() Operation {
	id := TransactionID{Entity{5, 3}, 9, 5}
	options := Options{[]Request{{2, "a", "b"}, {5, "d", ""}}, [][]byte{[]byte("hi")}, []Override{{5, 3}}, []byte{1}}
	return Operation{
		Put:         &ProxyPut{Entity{7, 2}, "from", "to", new(true), new(false), options},
		PutResponse: &Outcome{4, true, FileRefused, []Response{{Request{3, "a", "b"}, 2, "missing"}}},
		PutCancel:   true, List: &Listing{"d", "f", false}, Listed: &Listing{"d", "f", true},
		Query: &Query{QueryStatus, id, "r"}, Answer: &Answer{QueryResume, id, StatusActive, true}, Origin: &id,
	}
}

func sampleBodies(idWidth int) []Body {
	operation := sampleOperation()
	options := operation.Put.Options
	options.Messages = operation.Messages()
	return []Body{
		&Metadata{true, CRC32C, 1000, "a", "b", options},
		&FileData{Offset: 7, Data: []byte("data")},
		&FileData{7, []byte("data"), true, 3, []byte{1, 2}},
		&EOF{15, 0x01020304, 496, Entity{11, idWidth}},
		&Finished{*operation.PutResponse, Entity{5, idWidth}},
		&ACK{false, 15, StatusActive}, &ACK{true, 0, StatusTerminated},
		&NAK{blockmap.Range{End: 900}, []blockmap.Range{{}, {First: 4, End: 8}}},
		&Prompt{true}, &KeepAlive{77},
	}
}

func TestEveryPDURoundTripsAtEveryWidth(t *testing.T) {
	for variant := range 8 * 8 * 4 {
		h := Header{
			IDWidth: variant%8 + 1, SequenceWidth: variant/8%8 + 1, CRC: variant&64 != 0, Large: variant&128 != 0,
		}
		h.Source, h.Destination, h.Sequence = 1<<(8*h.IDWidth-1), 5, 1<<(8*h.SequenceWidth-1)
		for _, body := range sampleBodies(h.IDWidth) {
			packet := Append(nil, h, body)
			header, got, rest, err := new(Decoder).Decode(append(packet, 0xff))
			h.TowardSender = goesToSender(body)
			if err != nil || header != h || !reflect.DeepEqual(got, body) || len(rest) != 1 {
				t.Fatalf("%+v %+v came back as %+v %+v, %v", h, body, header, got, err)
			}
		}
	}
}

func TestTruncatedAndDamagedPDUsAreRefused(t *testing.T) {
	for _, body := range sampleBodies(2) {
		packet := Append(nil, Header{IDWidth: 2, SequenceWidth: 4, CRC: true}, body)
		for i := range packet {
			if _, _, _, err := new(Decoder).Decode(packet[:i]); err == nil {
				t.Errorf("%T cut to %d bytes was accepted", body, i)
			}
			damaged := bytes.Clone(packet)
			damaged[i] ^= 0x10
			if _, _, _, err := new(Decoder).Decode(damaged); err == nil {
				t.Errorf("%T damaged at byte %d was accepted", body, i)
			}
		}
	}
}

func TestKnownChecksums(t *testing.T) {
	digits := []byte("123456789")
	for kind, want := range map[uint8]uint32{Modular: 0x9f686a6c, CRC32C: 0xe3069283, CRC32: 0xcbf43926, Null: 0} {
		sum := Checksum{Type: kind}
		sum.Add(digits)
		if sum.Value != want {
			t.Errorf("type %d gives %08x, want %08x", kind, sum.Value, want)
		}
	}
	if got := crc16(digits); got != 0x29b1 {
		t.Errorf("the PDU CRC is %04x", got)
	}
}

func TestWhatOtherImplementationsWriteIsRead(t *testing.T) {
	deleted := Response{Request{1, "f", ""}, 2, "no"}
	for name, c := range map[string]struct {
		packet string
		want   Body
	}{
		"the spare bit of Finished set": {
			"28 0002 00 0b0105 05 0a", &Finished{Outcome: Outcome{FileStatus: FileRetained}},
		},
		"an earlier issue's version": {"00 0002 00 0b0105 09 80", &Prompt{true}},
		"an empty second name": {
			"28 000b 00 0b0105 05 02 0107 12 0166 00 026e6f",
			&Finished{Outcome: Outcome{0, false, 2, []Response{deleted}}},
		},
		"a response that makes no sense": {
			"28 0006 00 0b0105 05 02 0102 1209", &Finished{Outcome: Outcome{FileStatus: FileRetained}},
		},
		"a cancel with no fault location":  {"20 000a 00 0b0105 04 f0 00000001 00000002", &EOF{15, 1, 2, Entity{}}},
		"a TLV of a type that is reserved": {"20 000b 00 0b0105 07 00 00000000 0000 7701ff", &Metadata{}},
	} {
		if _, got, _, err := new(Decoder).Decode(unhex(t, c.packet)); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if _, _, _, err := new(Decoder).Decode(unhex(t, "40 0002 00 0b0105 09 80")); !errors.Is(err, ErrVersion) {
		t.Errorf("a later version gave %v", err)
	}
}

func TestOperationsRoundTripAndAreVoidWhenCutShort(t *testing.T) {
	messages := sampleOperation().Messages()
	if got, ok := ReadOperation(messages); !ok || !reflect.DeepEqual(got, sampleOperation()) {
		t.Errorf("came back as %+v", got)
	}
	messages[0] = messages[0][:len(messages[0])-1]
	if got, ok := ReadOperation(messages); ok || got.List != nil {
		t.Errorf("half a proxy put gave %+v", got)
	}
}

func TestFileDataCostsNoAllocation(t *testing.T) {
	var decoder Decoder
	packet, data := make([]byte, 0, 1500), &FileData{Data: make([]byte, 1400)}
	if n := testing.AllocsPerRun(100, func() {
		_, _, _, _ = decoder.Decode(Append(packet, Header{IDWidth: 2, SequenceWidth: 4}, data))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzDecode(f *testing.F) {
	for _, body := range sampleBodies(2) {
		f.Add(Append(nil, Header{IDWidth: 2, SequenceWidth: 4}, body))
		f.Add(Append(nil, Header{IDWidth: 8, SequenceWidth: 1, CRC: true, Large: true}, body))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		header, body, _, err := new(Decoder).Decode(packet)
		// Writing out may add a byte to each TLV, which must fit the length field.
		if err != nil || len(packet) > 32<<10 {
			return
		}
		header2, body2, rest, err := new(Decoder).Decode(Append(nil, header, body))
		if err != nil || len(rest) > 0 || header2 != header ||
			!bytes.Equal(Append(nil, header2, body2), Append(nil, header, body)) {
			t.Fatalf("%+v %+v came back as %+v %+v, %v", header, body, header2, body2, err)
		}
	})
}

func FuzzReadOperation(f *testing.F) {
	messages := sampleOperation().Messages()
	for _, message := range messages {
		f.Add(messages[0][4:], message[4:])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		operation, _ := ReadOperation([][]byte{
			append([]byte(reservedPrefix), first...), append([]byte(reservedPrefix), second...),
		})
		if max(len(first), len(second)) > MaxValue-len(reservedPrefix) {
			return
		}
		again, ok := ReadOperation(operation.Messages())
		if !ok || fmt.Sprint(again.Messages()) != fmt.Sprint(operation.Messages()) {
			t.Fatalf("%x came back as %x", operation.Messages(), again.Messages())
		}
	})
}
