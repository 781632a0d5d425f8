package ztick

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"unicode/utf8"
)

// digest stands for a secret. Digests have one length, so comparing them leaks none.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

type token struct {
	name      string
	secret    digest
	namespace namespace
}

// tokenSet is one reading of an auth file.
type tokenSet []token

// find takes the same time whichever token matches.
func (s tokenSet) find(secret digest) (match token, found bool) {
	for _, t := range s {
		if subtle.ConstantTimeCompare(t.secret[:], secret[:]) == 1 {
			match, found = t, true
		}
	}
	return match, found
}

// AuthFile holds the tokens of a file in ztick's format.
type AuthFile struct {
	path     string
	read     func(path string) (string, error)
	tokens   atomic.Pointer[tokenSet]
	warnings atomic.Pointer[[]string]
}

// LoadAuthFile reads the file at path, now and at each reload, with read, which returns it as UTF-8.
func LoadAuthFile(path string, read func(path string) (string, error)) (*AuthFile, error) {
	f := &AuthFile{path: path, read: read}
	if err := f.Reload(); err != nil {
		return nil, err
	}
	return f, nil
}

// Reload reads the file again. Open connections follow it from their next line.
// After an error the tokens are as they were.
func (f *AuthFile) Reload() error {
	text, err := f.read(f.path)
	if err != nil {
		return fmt.Errorf("ztick auth file: %w", err)
	}
	tokens, err := parseTokens(text)
	if err != nil {
		return fmt.Errorf("ztick auth file %s:%w", f.path, err)
	}
	f.tokens.Store(&tokens)
	f.warnings.Store(new(likelyMistakes(f.path, text)))
	return nil
}

// Empty reports whether the file admits nobody.
func (f *AuthFile) Empty() bool { return len(*f.tokens.Load()) == 0 }

// Warnings names what the last good reading took as written, though it was probably meant otherwise. None shows a secret.
func (f *AuthFile) Warnings() []string { return *f.warnings.Load() }

func likelyMistakes(path, text string) (warnings []string) {
	warn := func(line int, format string, args ...any) {
		warnings = append(warnings, fmt.Sprintf("%s:%d: ", path, line)+fmt.Sprintf(format, args...))
	}
	for _, section := range parseSections(text) {
		if !strings.HasPrefix(section.name, "token.") {
			if section.values["secret"].text != "" {
				warn(section.line, "section [%s] has a secret but is ignored; a token's is named [token.NAME]", section.name)
			}
			continue
		}
		for _, key := range []string{"secret", "namespace"} {
			v := section.values[key]
			first, _ := utf8.DecodeRuneInString(v.text)
			switch {
			case !v.quoted && (strings.Contains(v.text, " #") || strings.Contains(v.text, "\t#")), v.quoted && quoteThenComment.MatchString(v.text):
				warn(v.line, "the # and what follows are part of the %s, as in ztick; put a comment on a line of its own", key)
			case !v.quoted && (strings.Contains(v.text, " ;") || strings.Contains(v.text, "\t;")):
				warn(v.line, "the ; and what follows are part of the %s; a comment is a line that starts with #", key)
			case !v.quoted && strings.ContainsRune("'‘’“”", first):
				warn(v.line, "the quotes are part of the %s; only straight double quotes enclose a value", key)
			case key == "namespace" && len(v.text) > 1 && strings.HasSuffix(v.text, "*"):
				warn(v.line, "the * is part of the namespace, which is a plain prefix; only a lone * means all")
			}
		}
	}
	return warnings
}

// quoteThenComment finds a comment that itself ends in a quote, and so passes for part of a quoted value.
var quoteThenComment = regexp.MustCompile(`"\s*#`)

// parseTokens starts an error with the number of its line.
func parseTokens(text string) (tokenSet, error) {
	var tokens tokenSet
	owners := map[string]string{}
	for _, section := range parseSections(text) {
		name, isToken := strings.CutPrefix(section.name, "token.")
		if !isToken {
			continue
		}
		for _, key := range []string{"secret", "namespace"} {
			if v := section.values[key]; v.unclosed {
				return nil, fmt.Errorf("%d: %s must end at its closing quote", v.line, key)
			}
		}
		secret, scope := section.values["secret"].text, section.values["namespace"].text
		switch other, taken := owners[secret]; {
		case secret == "":
			return nil, fmt.Errorf("%d: token %q has no secret", section.line, name)
		case scope == "":
			return nil, fmt.Errorf(`%d: token %q has no namespace; "*" means all`, section.line, name)
		case taken:
			return nil, fmt.Errorf("%d: tokens %q and %q have the same secret", section.line, other, name)
		case scope == "*":
			scope = ""
		}
		owners[secret] = name
		tokens = append(tokens, token{name, digestOf(secret), namespace(scope)})
	}
	return tokens, nil
}

type section struct {
	name   string
	line   int
	values map[string]sectionValue
}

type sectionValue struct {
	text     string
	line     int
	quoted   bool
	unclosed bool // it starts with a quote, and does not end with one
}

// quotedAndComment matches a comment that cannot be part of the value, since it has no quote to end one.
var quotedAndComment = regexp.MustCompile(`^("[^"]*")\s*#[^"]*$`)

// parseSections reads ztick's look-alike of TOML, which a TOML parser would refuse
// or misread: values may be bare, keys may repeat, and a backslash is a backslash.
func parseSections(text string) []section {
	var sections []section
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		key, value, isPair := strings.Cut(line, "=")
		switch {
		case strings.HasPrefix(line, "#"):
		case strings.HasPrefix(line, "["):
			name, _, _ := strings.Cut(line[1:], "]")
			sections = append(sections, section{strings.TrimSpace(name), i + 1, map[string]sectionValue{}})
		case isPair && len(sections) > 0:
			value = strings.TrimSpace(value)
			if parts := quotedAndComment.FindStringSubmatch(value); parts != nil {
				value = parts[1]
			}
			inner, opened := strings.CutPrefix(value, `"`)
			inner, closed := strings.CutSuffix(inner, `"`)
			if opened && closed {
				value = inner
			}
			sections[len(sections)-1].values[strings.TrimSpace(key)] = sectionValue{value, i + 1, opened && closed, opened && !closed}
		}
	}
	return sections
}
