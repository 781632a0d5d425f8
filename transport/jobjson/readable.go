package jobjson

import (
	"strings"
	"unicode"
	"unicode/utf16"
)

// Readable rewrites compact JSON for people: a printable character that was sent as an escape,
// as Python sends zo\u00eb, is written as itself. The result is JSON with the same meaning.
func Readable(json string) string {
	if !strings.Contains(json, `\`) {
		return json
	}
	var readable strings.Builder
	for {
		at := strings.IndexByte(json, '\\')
		if at < 0 || at == len(json)-1 {
			return readable.String() + json
		}
		readable.WriteString(json[:at])
		json = json[at:]
		r, size := unescapeOne(json)
		if unicode.IsPrint(r) && r != '"' && r != '\\' {
			readable.WriteRune(r)
		} else {
			readable.WriteString(json[:size])
		}
		json = json[size:]
	}
}

// unescapeOne returns the length of the escape that text starts with, and its character if that may be printable.
func unescapeOne(text string) (r rune, size int) {
	switch {
	case text[1] == '/':
		return '/', len(`\/`)
	case text[1] != 'u' || len(text) < escapeBytes:
		return 0, len(`\n`)
	}
	unit := escapedUnit(text)
	if pair := utf16.DecodeRune(unit, escapedUnit(text[escapeBytes:])); pair != unicode.ReplacementChar {
		return pair, 2 * escapeBytes
	}
	return unit, escapeBytes
}
