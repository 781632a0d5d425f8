package apijson

import (
	"encoding/base64"
	"strings"
)

// RefPrefix starts a ref that holds its name in unpadded base64url.
const RefPrefix = "base64:"

// Ref returns the path segment that stands for a name. Percent-encoding would
// not do for all: browsers resolve %2E%2E, proxies decode %2F, and JSON cannot
// tell a client the bytes of a name that is not UTF-8.
func Ref(name string) string {
	special := func(r rune) bool {
		plain := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || strings.ContainsRune("._-:", r)
		return !plain
	}
	if strings.Trim(name, ".") == "" || strings.HasPrefix(name, RefPrefix) || strings.ContainsFunc(name, special) {
		return RefPrefix + base64.RawURLEncoding.EncodeToString([]byte(name))
	}
	return name
}

// ParseRef is the inverse of [Ref].
func ParseRef(ref string) (name string, valid bool) {
	encoded, found := strings.CutPrefix(ref, RefPrefix)
	if !found {
		return ref, true
	}
	raw, err := base64.RawURLEncoding.DecodeString(encoded)
	return string(raw), err == nil
}
