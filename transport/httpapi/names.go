package httpapi

import (
	"encoding/base64"
	"strings"
	"unicode/utf8"
)

const refPrefix = "base64:"

// Ref returns the path segment that stands for a name. Percent-encoding would
// not do for all: browsers resolve %2E%2E, proxies decode %2F, and JSON cannot
// tell a client the bytes of a name that is not UTF-8.
func Ref(name string) string {
	special := func(r rune) bool {
		plain := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || strings.ContainsRune("._-:", r)
		return !plain
	}
	if strings.Trim(name, ".") == "" || strings.HasPrefix(name, refPrefix) || strings.ContainsFunc(name, special) {
		return refPrefix + base64.RawURLEncoding.EncodeToString([]byte(name))
	}
	return name
}

func parseRef(ref string) (name string, valid bool) {
	encoded, found := strings.CutPrefix(ref, refPrefix)
	if !found {
		return ref, true
	}
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	return string(raw), err == nil
}

const (
	// listedBytes is how much of a user's text a listing shows.
	listedBytes = 1024
	allBytes    = 1 << 30
)

// Text is bytes that need not be UTF-8.
type Text struct {
	Text      string `json:"text"`
	Exact     []byte `json:"base64,omitempty"` // only if Text cannot be
	Bytes     int    `json:"bytes"`
	Truncated bool   `json:"truncated"`
}

func textOf(whole string, limit int) Text {
	text := Text{Text: head(whole, limit), Bytes: len(whole), Truncated: len(whole) > limit}
	if !utf8.ValidString(text.Text) {
		text.Exact = []byte(text.Text)
	}
	return text
}

// head returns at most limit bytes of text, and splits no character.
func head(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for end := limit; end > max(limit-utf8.UTFMax, 0); end-- {
		if utf8.RuneStart(text[end]) {
			return text[:end]
		}
	}
	return text[:limit]
}

func abridge(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return head(text, limit) + "…"
}
