package jobjson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unicode/utf8"
	"unsafe"
)

// value is valid, compact JSON. The standard library checks it, so what is left
// here is to find where its parts end, which takes no reflection and no copying.
type value string

const null value = "null"

func compact(data []byte) (value, error) {
	if !utf8.Valid(data) {
		return "", errors.New("invalid JSON: not UTF-8")
	}
	var buf bytes.Buffer
	if err := json.Compact(&buf, data); err != nil {
		return "", fmt.Errorf("invalid JSON: %w", err)
	}
	// Nothing else has the buffer, so it can become the string without a copy, which may be of 16 MiB.
	return value(unsafe.String(unsafe.SliceData(buf.Bytes()), buf.Len())), nil
}

// measure returns the length of the value that v starts with, and how deeply that nests.
func (v value) measure() (size, deepest int) {
	depth := 0
	for i := 0; i < len(v); i++ {
		switch v[i] {
		case '"':
			for i++; v[i] != '"'; i++ {
				if v[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
			deepest = max(deepest, depth)
		case ']', '}':
			depth--
			if depth < 0 {
				return i, deepest
			}
		case ',', ':':
			if depth == 0 {
				return i, deepest
			}
		}
	}
	return len(v), deepest
}

// parts lists the items of an array, or the names and values of an object in turn.
func (v value) parts() iter.Seq[value] {
	return func(yield func(value) bool) {
		for rest := v[1:]; len(rest) > 1; {
			size, _ := rest.measure()
			if !yield(rest[:size]) {
				return
			}
			rest = rest[size+1:]
		}
	}
}

// members lists an object's values by their names in lower case.
func (v value) members() iter.Seq2[string, value] {
	return func(yield func(string, value) bool) {
		for name, member := range v.pairs() {
			if !yield(strings.ToLower(name.unquote()), member) {
				return
			}
		}
	}
}

// pairs lists an object's names, still quoted, with their values.
func (v value) pairs() iter.Seq2[value, value] {
	return func(yield func(value, value) bool) {
		var name value
		for part := range v.parts() {
			if name == "" {
				name = part
				continue
			}
			if !yield(name, part) {
				return
			}
			name = ""
		}
	}
}

func (v value) unquote() string {
	if strings.IndexByte(string(v), '\\') < 0 {
		return string(v[1 : len(v)-1])
	}
	var text string
	_ = json.Unmarshal([]byte(v), &text) // v is a valid string
	return text
}

// fields converts an object's values, takes null for absent, and keeps the first error.
type fields struct{ err error }

func (f *fields) mismatch(name, want string) {
	if f.err == nil {
		f.err = fmt.Errorf("%s must be %s", name, want)
	}
}

// raw returns v if it opens with the given byte.
func (f *fields) raw(name string, v value, opening byte, want string) value {
	if v[0] == opening {
		return v
	}
	if v != null {
		f.mismatch(name, want)
	}
	return ""
}

func (f *fields) text(name string, v value) string {
	if f.raw(name, v, '"', "a string") == "" {
		return ""
	}
	return v.unquote()
}

func (f *fields) integer(name string, v value, absent int64) int64 {
	if v == null {
		return absent
	}
	number, err := strconv.ParseInt(string(v), 10, 64)
	if err != nil {
		f.mismatch(name, "an integer")
	}
	return number
}
