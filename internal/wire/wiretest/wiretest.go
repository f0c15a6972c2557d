// Package wiretest holds what the tests of the wire formats share.
package wiretest

import (
	"encoding/binary"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"
)

// Fixtures reads a file in which each line is a comment, or a name and then bytes in hexadecimal.
// It is called for package variables, and so panics on failure.
func Fixtures(path string) map[string][]byte {
	text, err := os.ReadFile(path)
	if err != nil {
		panic(err)
	}
	fixtures := map[string][]byte{}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			fixtures[words[0]] = Unhex(strings.Join(words[1:], ""))
		}
	}
	return fixtures
}

// Unhex returns the bytes of a constant.
func Unhex(digits string) []byte {
	octets, err := hex.DecodeString(digits)
	if err != nil {
		panic(err)
	}
	return slices.Clip(octets)
}

// Summed returns a copy of an RFC 1235 or CFTP packet with a right checksum, if it has room for one.
func Summed(packet []byte) []byte {
	padded := append(slices.Clone(packet), 0, 0, 0)
	if len(packet) >= 8 {
		var sum uint32
		clear(padded[4:8])
		for word := range slices.Chunk(padded[:len(padded)/4*4], 4) {
			sum += binary.BigEndian.Uint32(word)
		}
		binary.BigEndian.PutUint32(padded[4:], -sum)
	}
	return padded[:len(packet)]
}

// FuzzSummed gives check what decode accepts. Each input is also tried with a right checksum,
// since a random one never is.
func FuzzSummed[Message any](
	f *testing.F, seeds map[string][]byte, decode func([]byte) (Message, error), check func(*testing.T, Message),
) {
	for _, packet := range seeds {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, packet := range [][]byte{input, Summed(input)} {
			if m, err := decode(packet); err == nil {
				check(t, m)
			}
		}
	})
}
