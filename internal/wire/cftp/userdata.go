package cftp

import (
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/coherentcast/cfdp/internal/wire"
)

// Keys that we give a meaning.
const (
	// recipientsKey holds the names that --to gave, with commas between.
	recipientsKey = "cfdp.to"
	// opaqueKey holds, in hexadecimal, user data that is not key=value lines.
	opaqueKey = "cfdp.opaque"
)

func userData(t *wire.Ticket) (data []byte) {
	for _, key := range slices.Sorted(maps.Keys(t.Meta)) {
		data = append(data, key+"="+t.Meta[key]+"\n"...)
	}
	if len(t.Recipients) > 0 {
		data = append(data, recipientsKey+"="+strings.Join(t.Recipients, ",")+"\n"...)
	}
	return data
}

func readUserData(t *wire.Ticket, data []byte) {
	if len(data) == 0 {
		return
	}
	t.Meta = map[string]string{}
	for line := range strings.Lines(strings.TrimRight(string(data), "\x00")) {
		line = strings.TrimRight(line, "\r\n")
		switch key, value, found := strings.Cut(line, "="); {
		case line == "":
		case !found || key == "" || !utf8.ValidString(line):
			t.Meta, t.To = map[string]string{opaqueKey: hex.EncodeToString(data)}, nil
			return
		case key == recipientsKey:
			for name := range strings.SplitSeq(value, ",") {
				t.To = append(t.To, wire.AddresseeOf(name))
			}
		default:
			t.Meta[key] = value
		}
	}
}
