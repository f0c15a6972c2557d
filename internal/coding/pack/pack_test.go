package pack

import (
	"bytes"
	"crypto/rand"
	"testing"
)

const blockSize = 1408

var text = bytes.Repeat([]byte("all work and no play makes for a dull chunk\n"), 4096)

func TestTextPacksIntoWholeBlocksAndComesBack(t *testing.T) {
	var p Packer
	packed := bytes.Clone(p.Pack(text, blockSize))
	got, err := new(Unpacker).Unpack(packed, len(text))
	if !Promising(text) || len(packed)%blockSize != 0 || err != nil || !bytes.Equal(got, text) {
		t.Fatalf("%d bytes packed: %v", len(packed), err)
	}
	// A repair is packed afresh, and must fit what was sent before.
	p.Pack(text[7:], blockSize)
	if !bytes.Equal(p.Pack(text, blockSize), packed) {
		t.Error("the same chunk packed differently")
	}
}

func TestNoiseIsNeitherTriedNorPacked(t *testing.T) {
	noise := make([]byte, len(text))
	rand.Read(noise)
	if Promising(noise) || new(Packer).Pack(noise, blockSize) != nil {
		t.Error("noise looks compressible")
	}
}

func FuzzUnpackGivesExactlyTheLengthOrNothing(f *testing.F) {
	f.Add(bytes.Clone(new(Packer).Pack(text, 16)), uint16(1000))
	f.Add(bytes.Clone(new(Packer).Pack(text[:1000], 16)), uint16(1000))
	var u Unpacker
	f.Fuzz(func(t *testing.T, packed []byte, length uint16) {
		if chunk, err := u.Unpack(packed, int(length)); err == nil && len(chunk) != int(length) || cap(u.out) > 1<<16 {
			t.Fatalf("%d bytes, in room for %d", len(chunk), cap(u.out))
		}
	})
}

func BenchmarkPromising(b *testing.B) {
	noise := make([]byte, len(text))
	rand.Read(noise)
	b.SetBytes(int64(len(noise)))
	for b.Loop() {
		Promising(noise)
	}
}
