// Package jsonpath finds one value in compact JSON, for the state machine.
//
// Replicas must agree on every answer, across releases of Go too, so it does without
// encoding/json. It takes any bytes without a panic, and copies nothing unless a string has escapes.
package jsonpath

import (
	"strconv"
	"strings"
	"unicode/utf16"
)

// Find returns the text of the value at a path such as "user.roles.0", or "" if there is none.
// A step is the name of a member, or the position of an item. Of two members with one name, the first counts.
func Find(json, path string) string {
	for step := range strings.SplitSeq(path, ".") {
		json = enter(json, step)
	}
	return json[:valueSize(json)]
}

// enter returns what is left of an object or array from the value that step names.
func enter(json, step string) string {
	if json == "" || json[0] != '{' && json[0] != '[' {
		return ""
	}
	isObject, position := json[0] == '{', 0
	if !isObject {
		var err error
		position, err = strconv.Atoi(step)
		if err != nil {
			return ""
		}
	}
	for rest := json[1:]; ; position-- {
		found := !isObject && position == 0
		if isObject {
			size := valueSize(rest)
			if size == len(rest) || rest[size] != ':' {
				return ""
			}
			found, rest = Text(rest[:size]) == step, rest[size+1:]
		}
		if found {
			return rest
		}
		size := valueSize(rest)
		if size == len(rest) || rest[size] != ',' {
			return ""
		}
		rest = rest[size+1:]
	}
}

// valueSize returns the length of the value that json starts with.
func valueSize(json string) int {
	depth := 0
	for i := 0; i < len(json); i++ {
		switch json[i] {
		case '"':
			for i++; i < len(json) && json[i] != '"'; i++ {
				if json[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
		case ']', '}':
			depth--
			if depth < 0 {
				return i
			}
		case ',', ':':
			if depth == 0 {
				return i
			}
		}
	}
	return len(json)
}

// Text returns a string's content, "" for null, and any other value as it is written.
func Text(value string) string {
	switch {
	case value == "null":
		return ""
	case len(value) < 2 || value[0] != '"':
		return value
	default:
		return Unescape(value[1 : len(value)-1])
	}
}

// Unescape replaces each JSON escape in a text. Half a surrogate pair becomes U+FFFD.
func Unescape(text string) string {
	const letters, meanings, unitBytes = "bfnrt", "\b\f\n\r\t", len(`\u0000`)
	if !strings.Contains(text, `\`) {
		return text
	}
	var plain strings.Builder
	for {
		at := strings.IndexByte(text, '\\')
		if at < 0 || at == len(text)-1 {
			return plain.String() + text
		}
		plain.WriteString(text[:at])
		text = text[at:]
		unit, isUnit := escapedUnit(text)
		if !isUnit {
			c := text[1]
			if i := strings.IndexByte(letters, c); i >= 0 {
				c = meanings[i]
			}
			plain.WriteByte(c)
			text = text[2:]
			continue
		}
		text = text[unitBytes:]
		low, _ := escapedUnit(text)
		if pair := utf16.DecodeRune(unit, low); pair != '\ufffd' {
			unit, text = pair, text[unitBytes:]
		}
		plain.WriteRune(unit)
	}
}

func escapedUnit(text string) (rune, bool) {
	if len(text) < len(`\u0000`) || !strings.HasPrefix(text, `\u`) {
		return 0, false
	}
	unit, err := strconv.ParseUint(text[len(`\u`):len(`\u0000`)], 16, 16)
	return rune(unit), err == nil
}
