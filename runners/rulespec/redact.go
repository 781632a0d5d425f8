package rulespec

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"trivet/fsm/schedule"
)

const mask = "***"

var (
	// embeddedURL finds a URL in a command, where it ends at a space or a quote.
	embeddedURL = regexp.MustCompile(`[A-Za-z][A-Za-z0-9+.-]*://[^\s'"]+`)
	// secretParameter finds a query's parameter whose name says that it is a credential.
	secretParameter = regexp.MustCompile(`(?i)([?&](?:[\w.-]*(?:token|secret|password|passwd|signature|credential|api[_-]?key|access[_-]?key)|key|jwt|code|sig|auth|pass|pwd)=)[^&#]+`)
	// dummyPasswords go with a token that is given as the user.
	dummyPasswords = []string{"", "x", "x-oauth-basic", "api_token"}
	// tokenSchemes are those in whose URLs a user without a real password is itself the secret.
	tokenSchemes = []string{"http://", "https://", "redis://", "rediss://"}
)

// Redacted returns r's arguments with the credentials in their URLs as ***.
func Redacted(r schedule.Runner) []string {
	args := slices.Clone(r.Args)
	for i, arg := range args {
		switch {
		case r.Kind == schedule.HTTP && i == 1:
			args[i] = redactURL(arg)
		case (r.Kind == schedule.AMQP || r.Kind == schedule.Redis) && i == 0:
			args[i] = redactUser(arg, len(arg)) // see ParseBrokerURL
		default:
			args[i] = RedactText(arg)
		}
	}
	return args
}

// RedactText hides the credentials of the URLs in a command or in its output.
func RedactText(text string) string { return embeddedURL.ReplaceAllStringFunc(text, redactURL) }

func redactURL(raw string) string {
	return secretParameter.ReplaceAllString(redactUser(raw, authorityEnd(raw)), "${1}"+mask)
}

// authorityEnd returns where the host ends, so that an @ in the path or query is not taken for
// the end of a password. If the URL does not parse, any @ may end one, and it returns the length.
func authorityEnd(raw string) int {
	start := len(schemePrefix.FindString(raw))
	end := strings.IndexAny(raw[start:], "/?#")
	if _, err := url.Parse(raw); err != nil || end < 0 {
		return len(raw)
	}
	return start + end
}

// redactUser hides the secret in the user info, which ends at the last @ before limit.
func redactUser(raw string, limit int) string {
	scheme := schemePrefix.FindString(raw)
	at := strings.LastIndexByte(raw[:limit], '@')
	if at <= len(scheme) {
		return raw
	}
	user, password, hasPassword := strings.Cut(raw[len(scheme):at], ":")
	switch {
	case slices.Contains(dummyPasswords, strings.ToLower(password)) && slices.Contains(tokenSchemes, strings.ToLower(scheme)):
		return scheme + mask + raw[at:]
	case hasPassword:
		return scheme + user + ":" + mask + raw[at:]
	default:
		return raw
	}
}
