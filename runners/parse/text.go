package parse

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
)

// UTF8 returns text, such as a file or a JSON body, as UTF-8 with no byte-order mark.
// It converts UTF-16, which Windows tools write, and passes any other bytes through uncopied.
func UTF8(raw []byte) []byte {
	if order := utf16Order(raw); order != nil {
		units := make([]uint16, len(raw)/2)
		for i := range units {
			units[i] = order.Uint16(raw[2*i:])
		}
		raw = []byte(string(utf16.Decode(units)))
	}
	return bytes.TrimLeft(raw, "\ufeff")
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
