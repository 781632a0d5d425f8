package locks

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"trivet/fsm/codec"
)

const tokenBytes = 16

// Token proves a grant. Its fence is public; its secret is known only to the holder.
type Token struct{ Fence, Secret uint64 }

// Fields implements [codec.Value].
func (t *Token) Fields(c *codec.Codec) {
	codec.Uint(c, &t.Fence)
	codec.Uint(c, &t.Secret)
}

// AppendHex adds the form in which clients hold a token: 32 lowercase hex digits.
func (t Token) AppendHex(buf []byte) []byte {
	var raw [tokenBytes]byte
	binary.BigEndian.PutUint64(raw[:], t.Fence)
	binary.BigEndian.PutUint64(raw[tokenBytes/2:], t.Secret)
	return hex.AppendEncode(buf, raw[:])
}

// ParseToken reads what AppendHex wrote, and nothing else.
func ParseToken(text string) (Token, bool) {
	var raw [tokenBytes]byte
	if len(text) != hex.EncodedLen(tokenBytes) || strings.ContainsAny(text, "ABCDEF") {
		return Token{}, false
	}
	if _, err := hex.Decode(raw[:], []byte(text)); err != nil {
		return Token{}, false
	}
	return Token{binary.BigEndian.Uint64(raw[:]), binary.BigEndian.Uint64(raw[tokenBytes/2:])}, true
}
