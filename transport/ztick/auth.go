package ztick

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"strings"
	"sync/atomic"

	"trivet/fsm/schedule"
)

// namespace is the prefix of the ids that a token may touch. The empty one holds them all.
type namespace string

func (n namespace) holds(id string) bool { return strings.HasPrefix(id, string(n)) }

// permits reports whether all that a request names is in the namespace. Lists are narrowed instead.
func (n namespace) permits(r request) bool {
	switch r := r.(type) {
	case *schedule.SetJob:
		return n.holds(r.ID)
	case *schedule.RemoveJob:
		return n.holds(r.ID)
	case *schedule.SetRule:
		// A wider pattern would capture the jobs of other namespaces.
		return n.holds(r.ID) && n.holds(r.Pattern)
	case *schedule.SetInsideRule:
		return n.permits(&r.SetRule)
	case *schedule.RemoveRule:
		return n.holds(r.ID)
	case getJob:
		return n.holds(r.id)
	case queryJobs, listRules, stat:
		return true
	default:
		return false
	}
}

// narrow returns the prefix of the ids that start with prefix and are in the namespace, if any can.
func (n namespace) narrow(prefix string) (string, bool) {
	if n.holds(prefix) {
		return prefix, true
	}
	return string(n), strings.HasPrefix(string(n), prefix)
}

// digest stands for a secret. Digests have one length, so comparing them leaks none.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

type token struct {
	secret    digest
	namespace namespace
}

// tokenSet is one reading of an auth file.
type tokenSet []token

// find takes the same time whichever token matches.
func (s tokenSet) find(secret digest) (scope namespace, found bool) {
	for _, t := range s {
		if subtle.ConstantTimeCompare(t.secret[:], secret[:]) == 1 {
			scope, found = t.namespace, true
		}
	}
	return scope, found
}

// AuthFile holds the tokens of a file in ztick's format.
type AuthFile struct {
	path   string
	read   func(path string) (string, error)
	tokens atomic.Pointer[tokenSet]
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
	return nil
}

// Empty reports whether the file admits nobody.
func (f *AuthFile) Empty() bool { return len(*f.tokens.Load()) == 0 }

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
				return nil, fmt.Errorf("%d: %s must end at its closing quote; put a comment on a line of its own", v.line, key)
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
		tokens = append(tokens, token{digestOf(secret), namespace(scope)})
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
	unclosed bool // it starts with a quote, and does not end with one
}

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
			inner, opened := strings.CutPrefix(value, `"`)
			inner, closed := strings.CutSuffix(inner, `"`)
			if opened && closed {
				value = inner
			}
			sections[len(sections)-1].values[strings.TrimSpace(key)] = sectionValue{value, i + 1, opened && !closed}
		}
	}
	return sections
}
