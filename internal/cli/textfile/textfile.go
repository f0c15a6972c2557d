// Package textfile reads text files that people write by hand, in whatever editor.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// Read returns a file of at most limit bytes as UTF-8, with no byte order mark and with "\n" ending its lines.
func Read(path string, limit int64) (string, error) {
	return read(path, limit, decode)
}

// ReadExport is Read for a spreadsheet's export. What is not UTF-8 is taken for Windows-1252, which Excel's plain CSV
// has in the West. Other code pages agree with it in ASCII.
func ReadExport(path string, limit int64) (string, error) {
	return read(path, limit, func(data []byte) (string, error) {
		text, err := decode(data)
		if err != nil && bytes.IndexByte(data, 0) < 0 {
			data, _ = charmap.Windows1252.NewDecoder().Bytes(data) // every byte decodes
			return decode(bytes.ReplaceAll(data, []byte(string(utf8.RuneError)), []byte("?")))
		}
		return text, err
	})
}

func read(path string, limit int64, decode func([]byte) (string, error)) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(data)) > limit {
		return "", fmt.Errorf("%s is over the limit of %d bytes; check that it is the right file", path, limit)
	}
	text, err := decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func decode(data []byte) (_ string, err error) {
	// With no mark, the zero half of an ASCII character gives UTF-16 away.
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[1] == 0:
		data, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		data, err = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	if err != nil || bytes.ContainsRune(data, utf8.RuneError) || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it is not UTF-8 or UTF-16 text; save it as UTF-8")
	}
	// Marks also turn up in mid-file, where files were joined.
	return lineEnds.Replace(strings.ReplaceAll(string(data), "\ufeff", "")), nil
}
