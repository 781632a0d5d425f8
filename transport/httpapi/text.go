package httpapi

import (
	"unicode/utf8"

	"trivet/transport/apijson"
)

const (
	// listedBytes is how much of a user's text a listing shows.
	listedBytes = 1024
	allBytes    = 1 << 30
)

func textOf(whole string, limit int) apijson.Text {
	text := apijson.Text{Text: head(whole, limit), Bytes: len(whole), Truncated: len(whole) > limit}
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
