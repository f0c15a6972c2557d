package pdu

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"testing"

	"github.com/coherentcast/cfdp/blockmap"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// vectorFields has the fields of every kind of PDU, TLV and reserved message.
type vectorFields struct {
	Closure      uint8          `json:"closure_requested"`
	ChecksumType uint8          `json:"checksum_type"`
	Size         uint64         `json:"file_size"`
	Source       string         `json:"source_file_name"`
	Destination  string         `json:"destination_file_name"`
	TLVs         []vectorFields `json:"tlvs"`
	RecordState  uint8          `json:"record_continuation_state"`
	Described    hexBytes       `json:"segment_metadata_hex"`
	Offset       uint64         `json:"offset"`
	Data         hexBytes       `json:"data_hex"`
	Condition    uint8          `json:"condition_code"`
	Checksum     hexBytes       `json:"checksum"`
	Delivery     uint8          `json:"delivery_code"`
	FileStatus   uint8          `json:"file_status"`
	Acked        uint8          `json:"acked_directive_code"`
	Status       uint8          `json:"transaction_status"`
	ScopeStart   uint64         `json:"start_of_scope"`
	ScopeEnd     uint64         `json:"end_of_scope"`
	Requests     [][2]uint64    `json:"segment_requests"`
	Response     uint8          `json:"response_required"`
	Progress     uint64         `json:"progress"`

	Type         uint8         `json:"type"`
	Value        hexBytes      `json:"value_hex"`
	Handler      uint8         `json:"handler_code"`
	Action       uint8         `json:"action"`
	ActionStatus uint8         `json:"status"`
	First        string        `json:"first_name"`
	Second       string        `json:"second_name"`
	Message      string        `json:"message"`
	Entity       uint64        `json:"entity_id"`
	Reserved     *vectorFields `json:"reserved"`

	MessageType   uint8  `json:"message_type"`
	Mode          uint8  `json:"transmission_mode"`
	IDWidth       int    `json:"entity_id_octets"`
	SequenceWidth int    `json:"sequence_number_octets"`
	SourceID      uint64 `json:"source_entity_id"`
	Sequence      uint64 `json:"sequence_number"`
	DestinationID uint64 `json:"destination_entity_id"`
	Directory     string `json:"directory_name"`
	ListingFile   string `json:"listing_file_name"`
	ListingFailed uint8  `json:"listing_failed"`
	ReportFile    string `json:"report_file_name"`
	Suspended     uint8  `json:"suspended"`

	Direction       uint8 `json:"direction"`
	CRC             uint8 `json:"crc_flag"`
	Large           uint8 `json:"large_file"`
	Segmentation    uint8 `json:"segmentation_control"`
	SegmentMetadata uint8 `json:"segment_metadata_flag"`
}

type checksumVector struct {
	Name                         string
	Offset                       uint64
	Data                         hexBytes `json:"data_hex"`
	Modular, CRC32C, CRC32, Null string
	CRC16                        string `json:"pdu_crc16"`
}

type vectors struct {
	PDUs []struct {
		Name, Kind     string
		Hex            hexBytes
		Header, Fields vectorFields
	}
	Checksums  []checksumVector
	OutOfOrder struct{ Pieces []checksumVector } `json:"modular_out_of_order"`
}

// loadVectors reads PDUs that spacepackets-py made. They are not ours, so they lie outside the project.
func loadVectors(t *testing.T) (v vectors) {
	t.Helper()
	path := os.Getenv("CFDP_TEST_VECTORS")
	if path == "" {
		t.Skip("the outside test vectors are absent; CFDP_TEST_VECTORS names their file")
	}
	text, err := os.ReadFile(path)
	err = cmp.Or(err, json.Unmarshal(text, &v))
	if err != nil || len(v.PDUs) == 0 || len(v.Checksums) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	return v
}

func (f vectorFields) body(kind string, described bool) Body {
	var options Options
	var location Entity
	outcome := Outcome{Condition: f.Condition, Incomplete: f.Delivery == 1, FileStatus: f.FileStatus}
	for _, tlv := range f.TLVs {
		switch request := (Request{tlv.Action, tlv.First, tlv.Second}); tlv.Type {
		case tlvRequest:
			options.Requests = append(options.Requests, request)
		case tlvResponse:
			outcome.Responses = append(outcome.Responses, Response{request, tlv.ActionStatus, tlv.Message})
		case tlvMessage:
			options.Messages = append(options.Messages, tlv.Value)
		case tlvOverride:
			options.Overrides = append(options.Overrides, Override{tlv.Condition, tlv.Handler})
		case tlvFlowLabel:
			options.FlowLabel = tlv.Value
		case tlvEntity:
			location = Entity{tlv.Entity, len(tlv.Value)}
		}
	}
	nak := &NAK{Scope: blockmap.Range{First: f.ScopeStart, End: f.ScopeEnd}}
	for _, r := range f.Requests {
		nak.Ranges = append(nak.Ranges, blockmap.Range{First: r[0], End: r[1]})
	}
	return map[string]Body{
		"metadata":   &Metadata{f.Closure == 1, f.ChecksumType, f.Size, f.Source, f.Destination, options},
		"file_data":  &FileData{f.Offset, f.Data, described, f.RecordState, f.Described},
		"eof":        &EOF{f.Condition, uint32((&reader{left: f.Checksum}).number(4)), f.Size, location},
		"finished":   &Finished{outcome, location},
		"ack":        &ACK{f.Acked == codeFinished, f.Condition, f.Status},
		"nak":        nak,
		"prompt":     &Prompt{f.Response == 1},
		"keep_alive": &KeepAlive{f.Progress},
	}[kind]
}

func (f vectorFields) operation() (o Operation) {
	for _, tlv := range f.TLVs {
		r := tlv.Reserved
		if r == nil {
			continue
		}
		id := TransactionID{Entity{r.SourceID, r.IDWidth}, r.Sequence, r.SequenceWidth}
		switch r.MessageType {
		case proxyPut:
			o.Put = &ProxyPut{
				Beneficiary: Entity{r.DestinationID, r.IDWidth}, Source: r.Source, Destination: r.Destination,
			}
		case proxyMode:
			o.Put.Unacknowledged = new(r.Mode == 1)
		case proxyClosure:
			o.Put.Closure = new(r.Closure == 1)
		case proxyResponse:
			o.PutResponse = &Outcome{Condition: r.Condition, Incomplete: r.Delivery == 1, FileStatus: r.FileStatus}
		case proxyCancel:
			o.PutCancel = true
		case originID:
			o.Origin = &id
		case listingRequest:
			o.List = &Listing{r.Directory, r.ListingFile, false}
		case listingResponse:
			o.Listed = &Listing{r.Directory, r.ListingFile, r.ListingFailed == 1}
		case 0x20, 0x30, 0x38:
			o.Query = &Query{QueryKind(r.MessageType), id, r.ReportFile}
		default:
			o.Answer = &Answer{QueryKind(r.MessageType - 1), id, r.Status, r.Suspended == 1}
		}
	}
	return o
}

func TestVectorsDecodeAndEncodeBack(t *testing.T) {
	for _, v := range loadVectors(t).PDUs {
		t.Run(v.Name, func(t *testing.T) {
			header, body, rest, err := new(Decoder).Decode(v.Hex)
			h := v.Header
			wantHeader := Header{h.Direction == 1, h.Mode == 1, h.CRC == 1, h.Large == 1, h.Segmentation == 1,
				h.IDWidth, h.SequenceWidth, h.SourceID, h.Sequence, h.DestinationID}
			want := v.Fields.body(v.Kind, h.SegmentMetadata == 1)
			if err != nil || len(rest) > 0 || header != wantHeader || fmt.Sprint(body) != fmt.Sprint(want) {
				t.Fatalf("got %+v %+v, %v; want %+v %+v", header, body, err, wantHeader, want)
			}
			if again := Append(nil, header, body); !bytes.Equal(again, v.Hex) {
				t.Errorf("encoded as %x, want %x", again, v.Hex)
			}
			metadata, ok := body.(*Metadata)
			if !ok || len(metadata.Messages) == 0 || !IsReserved(metadata.Messages[0]) {
				return
			}
			operation, ok := ReadOperation(metadata.Messages)
			if !ok || !reflect.DeepEqual(operation, v.Fields.operation()) ||
				!reflect.DeepEqual(operation.Messages(), metadata.Messages) {
				t.Errorf("%x read as %+v, and written as %x", metadata.Messages, operation, operation.Messages())
			}
		})
	}
}

func TestChecksumVectors(t *testing.T) {
	all := loadVectors(t)
	for _, v := range all.Checksums {
		for kind, want := range map[uint8]string{Modular: v.Modular, CRC32C: v.CRC32C, CRC32: v.CRC32, Null: v.Null} {
			for split := range len(v.Data) + 1 {
				sum := Checksum{Type: kind}
				sum.Add(v.Data[:split])
				sum.Add(v.Data[split:])
				if fmt.Sprintf("%08x", sum.Value) != want {
					t.Errorf("%s, type %d, split at %d: got %08x, want %s", v.Name, kind, split, sum.Value, want)
				}
			}
		}
		if got := fmt.Sprintf("%04x", crc16(v.Data)); got != v.CRC16 {
			t.Errorf("%s: the PDU CRC is %s, want %s", v.Name, got, v.CRC16)
		}
	}
	for _, piece := range all.OutOfOrder.Pieces {
		if got := fmt.Sprintf("%08x", modular(piece.Offset, piece.Data)); got != piece.Modular {
			t.Errorf("at offset %d: got %s, want %s", piece.Offset, got, piece.Modular)
		}
	}
}
