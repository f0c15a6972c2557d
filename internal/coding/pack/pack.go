// Package pack compresses chunks one by one, so that each can still be repaired, verified and joined alone.
// A packed chunk is a length, a zstd frame of that length, and zeros up to a whole block.
package pack

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/klauspost/compress"
	"github.com/klauspost/compress/zstd"
)

const (
	lengthLen = 4
	// A chunk is tried if any of these samples of it looks compressible, which costs a tenth of hashing it.
	samples   = 4
	sampleLen = 1024
	promising = 0.08 // the least estimate that counts as compressible
	// maxWindow covers the largest chunk.
	maxWindow = 16 << 20
)

// Packer packs chunks. The zero value is ready. The same chunk always gives the same bytes.
type Packer struct {
	out []byte
}

// encoders are shared, since each takes megabytes and a sender may have hundreds of files open.
var encoders = sync.Pool{New: func() any {
	// The chunk's hash does the checksum's work. No option here can fail.
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithEncoderCRC(false), zstd.WithWindowSize(256<<10), zstd.WithAllLitEntropyCompression(true))
	return encoder
}}

// Promising reports cheaply whether Pack is likely to gain anything.
func Promising(chunk []byte) bool {
	for i := range samples {
		sample := chunk[len(chunk)*(2*i+1)/(2*samples):]
		if compress.Estimate(sample[:min(len(sample), sampleLen)]) > promising {
			return true
		}
	}
	return len(chunk) < samples*sampleLen
}

// Pack returns the packed chunk, which holds until the next call, or nil if that saves under a twentieth of the blocks.
func (p *Packer) Pack(chunk []byte, blockSize int) []byte {
	encoder := encoders.Get().(*zstd.Encoder)
	defer encoders.Put(encoder)
	p.out = encoder.EncodeAll(chunk, append(p.out[:0], make([]byte, lengthLen)...))
	binary.BigEndian.PutUint32(p.out, uint32(len(p.out)-lengthLen))
	plain, packed := (len(chunk)+blockSize-1)/blockSize, (len(p.out)+blockSize-1)/blockSize
	if packed >= plain-plain/20 {
		return nil
	}
	p.out = append(p.out, make([]byte, packed*blockSize-len(p.out))...)
	return p.out
}

var errDamaged = errors.New("the packed chunk is damaged")

// Unpacker unpacks chunks. The zero value is ready.
type Unpacker struct {
	decoder *zstd.Decoder
	out     []byte
}

// Unpack returns the chunk, which holds until the next call. It never makes more than length bytes.
func (u *Unpacker) Unpack(packed []byte, length int) ([]byte, error) {
	if u.decoder == nil {
		u.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true),
			zstd.WithDecoderMaxWindow(maxWindow))
	}
	if len(packed) < lengthLen || uint64(binary.BigEndian.Uint32(packed)) > uint64(len(packed)-lengthLen) {
		return nil, errDamaged
	}
	if cap(u.out) < length {
		u.out = make([]byte, length)
	}
	chunk, err := u.decoder.DecodeAll(packed[lengthLen:][:binary.BigEndian.Uint32(packed)], u.out[:0:length])
	if err != nil || len(chunk) != length {
		return nil, errDamaged
	}
	return chunk, nil
}
