package receiver

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/coherentcast/cfdp/blockmap"
	"github.com/coherentcast/cfdp/internal/coding/fec"
	"github.com/coherentcast/cfdp/internal/wire"
)

// This file is the stored form of a checkpoint. docs/reference/stored-formats.md gives the format.

const (
	recordMagic = "cfdp-record-v1\n"
	versionLen  = 8
)

type recordHeader struct {
	Serial                  wire.Serial
	Size                    int64
	BlockSize, StripeBlocks uint32
	Runs, Stripes           uint32
}

type recordStripe struct {
	Number            uint32
	Blocks, Displaced uint8
	Packed            bool
	Filled            blockmap.Bitmap
}

func appendFixed[T recordHeader | recordStripe | []blockmap.Range | []fec.Displaced](dst []byte, value T) []byte {
	dst, _ = binary.Append(dst, binary.BigEndian, value) // fails only for types with no fixed size
	return dst
}

// recordSerial is what a record is saved under. One-way pushes of one version share its first half, so that they add up.
func recordSerial(t *wire.Ticket) (serial wire.Serial) {
	if !t.OneWay || t.Version == 0 {
		return t.Serial
	}
	binary.BigEndian.PutUint64(serial[:], t.Version)
	copy(serial[versionLen:], t.Serial[:])
	return serial
}

// lastOf returns a ticket under which to save a record after which nothing more is written. Only such a record's
// unfinished stripes serve another push. After a crash their slots may have been written over, which a one-way receiver
// would find out too late.
func lastOf(t *wire.Ticket) *wire.Ticket {
	last := *t
	if t.OneWay && t.Version != 0 {
		last.Serial = wire.Serial{}
	}
	return &last
}

// encodeRecord lists runs of whole chunks, and unfinished stripes.
func encodeRecord(t *wire.Ticket, runs []blockmap.Range, stripes []*stripe) []byte {
	record := appendFixed([]byte(recordMagic), recordHeader{
		Serial: recordSerial(t), Size: t.Layout.Size,
		BlockSize: uint32(t.Layout.BlockSize), StripeBlocks: uint32(t.Layout.StripeBlocks),
		Runs: uint32(len(runs)), Stripes: uint32(len(stripes)),
	})
	record = appendFixed(record, runs)
	for _, s := range stripes {
		saved := recordStripe{s.number, uint8(s.blocks), uint8(len(s.displaced)), s.packed, s.filled}
		record = appendFixed(appendFixed(record, saved), s.displaced)
	}
	return binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
}

// decodeRecord returns what a record lists, up to its first flaw, or nothing if it is not the ticket's.
func decodeRecord(record []byte, t *wire.Ticket) (runs []blockmap.Range, stripes []*stripe) {
	h, r, ok := openRecord(record, t)
	if !ok {
		return nil, nil
	}
	for range h.Runs {
		var run blockmap.Range
		if binary.Read(r, binary.BigEndian, &run) != nil || run.End > t.Layout.All().End {
			return runs, nil
		}
		runs = append(runs, run)
	}
	crashed := h.Serial != recordSerial(lastOf(t))
	if crashed && h.Serial != t.Serial && h.Serial != recordSerial(t) {
		return runs, nil
	}
	for range h.Stripes {
		var saved recordStripe
		if binary.Read(r, binary.BigEndian, &saved) != nil {
			break
		}
		displaced := make([]fec.Displaced, saved.Displaced)
		if binary.Read(r, binary.BigEndian, displaced) != nil {
			break
		}
		if s := stripeInSink(saved, displaced); s != nil {
			s.doubted = crashed
			stripes = append(stripes, s)
		}
	}
	return runs, stripes
}

// WholeRecord is the record of a sink that holds every chunk.
func WholeRecord(t *wire.Ticket) []byte {
	return encodeRecord(t, []blockmap.Range{t.Layout.All()}, nil)
}

// RecordIsFor reports whether a record is undamaged, and was saved under the ticket.
func RecordIsFor(record []byte, t *wire.Ticket) bool {
	_, _, ok := openRecord(record, t)
	return ok
}

func isOfVersion(saved wire.Serial, t *wire.Ticket) bool {
	return saved == t.Serial || t.OneWay && t.Version != 0 && binary.BigEndian.Uint64(saved[:]) == t.Version
}

func openRecord(record []byte, t *wire.Ticket) (h recordHeader, rest *bytes.Reader, ok bool) {
	end := len(record) - 4
	if end < len(recordMagic) || !bytes.HasPrefix(record, []byte(recordMagic)) ||
		crc32.ChecksumIEEE(record[:end]) != binary.BigEndian.Uint32(record[end:]) {
		return h, nil, false
	}
	rest = bytes.NewReader(record[len(recordMagic):end])
	ok = binary.Read(rest, binary.BigEndian, &h) == nil && isOfVersion(h.Serial, t) &&
		t.Layout == wire.Layout{Size: h.Size, BlockSize: int(h.BlockSize), StripeBlocks: int(h.StripeBlocks)}
	return h, rest, ok
}
