// Package textfile reads text as people save it.
//
// Whatever the editor's encoding and line ends, the result is UTF-8 with LF and
// the same line numbers. A file whose encoding would have to be guessed is refused.
package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"trivet/runners/parse"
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
	text := lineEnds.Replace(string(parse.UTF8(raw)))
	// An invalid byte and half a surrogate pair both read as RuneError.
	if at := strings.IndexFunc(text, func(r rune) bool { return r == 0 || r == utf8.RuneError }); at >= 0 {
		return "", fmt.Errorf("%s:%d: %w", path, 1+strings.Count(text[:at], "\n"), ErrNotText)
	}
	return text, nil
}
