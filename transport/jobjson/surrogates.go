package jobjson

import (
	"bytes"
	"strconv"
	"unicode/utf16"
)

const (
	escapeBytes = len(`\u0000`)
	replacement = `\ufffd`
)

// mendSurrogates replaces, in place, each escape of half a surrogate pair in valid JSON with U+FFFD.
// JavaScript writes one for a string that was cut inside an emoji, and Ruby and Rust cannot parse it.
func mendSurrogates(text []byte) {
	for {
		at := bytes.IndexByte(text, '\\')
		if at < 0 {
			return
		}
		text = text[at:]
		switch unit := escapedUnit(text); {
		case !utf16.IsSurrogate(unit):
			text = text[min(len(`\n`), len(text)):]
		case utf16.DecodeRune(unit, escapedUnit(text[escapeBytes:])) != '\ufffd':
			text = text[2*escapeBytes:]
		default:
			text = text[copy(text, replacement):]
		}
	}
}

// escapedUnit returns the code unit of the \u escape that text starts with, or 0 if it starts with none.
func escapedUnit[T string | []byte](text T) rune {
	if len(text) < escapeBytes || text[0] != '\\' || text[1] != 'u' {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[len(`\u`):escapeBytes]), 16, 16)
	return rune(unit)
}
