package rulespec

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// ErrMalformedURL stands in for the errors of net/url, which quote the password.
var ErrMalformedURL = errors.New("malformed URL")

var schemePrefix = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)

// ParseBrokerURL parses an amqp or redis URL. People paste passwords into these
// unescaped, so the user info ends at the last @ and is decoded only if it can be.
func ParseBrokerURL(raw string) (*url.URL, error) {
	scheme := schemePrefix.FindString(raw)
	at := strings.LastIndexByte(raw, '@')
	u, err := url.Parse(scheme + raw[max(at+1, len(scheme)):])
	if err != nil || scheme == "" || u.Hostname() == "" {
		return nil, ErrMalformedURL
	}
	u.Scheme = strings.TrimSuffix(scheme, "://") // as written: schemes are case-sensitive here
	if at > len(scheme) {
		user, password, _ := strings.Cut(raw[len(scheme):at], ":")
		u.User = url.UserPassword(unescape(user), unescape(password))
	}
	return u, nil
}

func unescape(s string) string {
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return s
}
