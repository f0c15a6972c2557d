package pdu

import (
	"encoding/binary"
	"hash/crc32"
)

// The types of file checksum that Checksum knows.
const (
	Modular = 0
	CRC32C  = 2
	CRC32   = 3
	Null    = 15
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is that of the start of a file. Its fields are all of its state, so it can be stored and continued.
type Checksum struct {
	Type   uint8  `json:"type"`
	Length uint64 `json:"length"`
	Value  uint32 `json:"value"`
}

// Known reports whether the type can be computed. The value of any other stays 0.
func (c *Checksum) Known() bool {
	return c.Type == Modular || c.Type == CRC32C || c.Type == CRC32 || c.Type == Null
}

// Add adds the file's next bytes.
func (c *Checksum) Add(data []byte) {
	switch c.Type {
	case Modular:
		c.Value += modular(c.Length, data)
	case CRC32C:
		c.Value = crc32.Update(c.Value, castagnoli, data)
	case CRC32:
		c.Value = crc32.Update(c.Value, crc32.IEEETable, data)
	}
	c.Length += uint64(len(data))
}

func modular(offset uint64, data []byte) (sum uint32) {
	for ; offset%4 != 0 && len(data) > 0; offset, data = offset+1, data[1:] {
		sum += uint32(data[0]) << (24 - 8*(offset%4))
	}
	for ; len(data) >= 8; data = data[8:] {
		two := binary.BigEndian.Uint64(data)
		sum += uint32(two>>32) + uint32(two)
	}
	for i, b := range data {
		sum += uint32(b) << (24 - 8*(i%4))
	}
	return sum
}

var crc16Table = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
		table[i] = crc
	}
	return table
}()

// crc16 is the PDU CRC: polynomial 0x1021, starting from all ones.
func crc16(data []byte) uint16 {
	crc := uint16(0xffff)
	for _, b := range data {
		crc = crc<<8 ^ crc16Table[byte(crc>>8)^b]
	}
	return crc
}
