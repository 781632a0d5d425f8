package rulespec

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"trivet/fsm/schedule"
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

// Redacted returns r's arguments with the password in its URL, if any, as ***.
func Redacted(r schedule.Runner) []string {
	args := slices.Clone(r.Args)
	switch {
	case r.Kind == schedule.HTTP && len(args) > 1:
		args[1] = redact(args[1], httpAuthorityEnd(args[1]))
	case (r.Kind == schedule.AMQP || r.Kind == schedule.Redis) && len(args) > 0:
		args[0] = redact(args[0], len(args[0]))
	}
	return args
}

// httpAuthorityEnd keeps an @ in a path or query from passing for the end of a
// password. In a URL that does not parse, it may well be one.
func httpAuthorityEnd(raw string) int {
	start := len(schemePrefix.FindString(raw))
	end := strings.IndexAny(raw[start:], "/?#")
	if _, err := url.Parse(raw); err != nil || end < 0 {
		return len(raw)
	}
	return start + end
}

// redact hides the password of the user info that ends at the last @ before limit.
func redact(raw string, limit int) string {
	start := len(schemePrefix.FindString(raw))
	at := strings.LastIndexByte(raw[:limit], '@')
	colon := strings.IndexByte(raw[start:max(at, start)], ':')
	if colon < 0 {
		return raw
	}
	return raw[:start+colon+1] + "***" + raw[at:]
}
