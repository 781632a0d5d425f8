package textfile_test

import (
	"encoding/binary"
	"errors"
	"strings"
	"testing"
	"unicode/utf16"

	"trivet/cmd/trivet/textfile"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const want = "name = \"zoë 🔒\"\n\nlast\n"
	crlf := strings.ReplaceAll(want, "\n", "\r\n")
	for name, raw := range map[string]string{
		"plain":            want,
		"mark":             "\ufeff" + want,
		"CRLF":             crlf,
		"CRLF twice":       strings.ReplaceAll(want, "\n", "\r\r\n"),
		"CR":               strings.ReplaceAll(want, "\n", "\r"),
		"UTF-16LE":         inUTF16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":         inUTF16("\ufeff"+crlf, binary.BigEndian),
		"UTF-16LE no mark": inUTF16(want, binary.LittleEndian),
		"UTF-16BE no mark": inUTF16(want, binary.BigEndian),
	} {
		if got, err := textfile.Decode("f", []byte(raw)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestOtherEncodingsAreRefusedWithTheLine(t *testing.T) {
	for raw, where := range map[string]string{
		"a\r\nzo\xeb\r\n":                  "f:2:", // Latin-1
		"\xff\xfe\x00\x00a\x00\x00\x00":    "f:1:", // UTF-32
		"\xff\xfea\x00\n\x00\x3d\xd8":      "f:2:", // half a surrogate pair
		"\xff\xfea\x00b":                   "f:1:", // cut short
		"one\ntwo\nthree\x00\x00\x00\x00.": "f:3:",
	} {
		_, err := textfile.Decode("f", []byte(raw))
		if !errors.Is(err, textfile.ErrNotText) || !strings.HasPrefix(err.Error(), where) {
			t.Errorf("%q: got %v, want an error at %s", raw, err, where)
		}
	}
}

func TestEndlessFileIsRefused(t *testing.T) {
	if _, err := textfile.Read("/dev/zero"); err == nil || !strings.Contains(err.Error(), "larger than") {
		t.Fatalf("got %v", err)
	}
}
