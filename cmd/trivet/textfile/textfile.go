// Package textfile reads text as people save it.
//
// Whatever the editor's encoding and line ends, the result is UTF-8 with LF and
// the same line numbers. A file whose encoding would have to be guessed is refused.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxBytes stops a wrong path, such as a device or a database, from filling memory.
const maxBytes = 16 << 20

// ErrNotText means that the bytes are neither UTF-8 nor UTF-16.
var ErrNotText = errors.New("not UTF-8 or UTF-16 text; save the file as UTF-8")

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Read returns the text of a file.
func Read(path string) (string, error) {
	raw, err := ReadBytes(path)
	if err != nil {
		return "", err
	}
	return Decode(path, raw)
}

// ReadBytes returns a file as it is, under the same limit on size as Read.
func ReadBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if err == nil && len(raw) > maxBytes {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, maxBytes>>20)
	}
	return raw, err
}

// Decode returns the text in raw. An error names path and the line.
func Decode(path string, raw []byte) (string, error) {
	text := string(raw)
	if order := utf16Order(raw); order != nil {
		text = decodeUTF16(raw, order)
	}
	text = lineEnds.Replace(strings.TrimLeft(text, "\ufeff"))
	// An invalid byte and half a surrogate pair both read as RuneError.
	if at := strings.IndexFunc(text, func(r rune) bool { return r == 0 || r == utf8.RuneError }); at >= 0 {
		return "", fmt.Errorf("%s:%d: %w", path, 1+strings.Count(text[:at], "\n"), ErrNotText)
	}
	return text, nil
}

// utf16Order goes by the byte-order mark, or else by the zero half of a first ASCII character.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2 || len(raw)%2 != 0:
		return nil
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}) || raw[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}) || raw[0] == 0:
		return binary.BigEndian
	default:
		return nil
	}
}

func decodeUTF16(raw []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	return string(utf16.Decode(units))
}
