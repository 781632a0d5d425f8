package conformance

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

var (
	variablePattern = regexp.MustCompile(`\$\{[^}]+\}`)
	repeatPattern   = regexp.MustCompile(`^(.)\*(\d+)$`)
	clockPattern    = regexp.MustCompile(`^(NS|RFC3339)([+-][\d.]+)$`)
	escapePattern   = regexp.MustCompile(`\\(x[0-9a-fA-F]{2}|[nrts\\])`)
	capturePattern  = regexp.MustCompile(`^<:(\w+)>$`)
)

// A scope holds the variables of one run of one case.
type scope struct {
	began  time.Time
	values map[string]string
}

func newScope() scope {
	return scope{time.Now(), map[string]string{"ID": "t" + strings.ToLower(rand.Text()[:12])}}
}

// expand replaces each ${...} in text by its value, passed through quote.
func (s scope) expand(text string, quote func(string) string) (string, error) {
	var failure error
	expanded := variablePattern.ReplaceAllStringFunc(text, func(variable string) string {
		value, err := s.lookUp(variable[2 : len(variable)-1])
		if err != nil {
			failure = err
		}
		return quote(value)
	})
	return expanded, failure
}

func verbatim(text string) string { return text }

func (s scope) lookUp(name string) (string, error) {
	if repeat := repeatPattern.FindStringSubmatch(name); repeat != nil {
		count, err := strconv.Atoi(repeat[2])
		return strings.Repeat(repeat[1], count), err
	}
	if clock := clockPattern.FindStringSubmatch(name); clock != nil {
		offset, err := seconds(clock[2])
		at := s.began.Add(offset)
		if clock[1] == "NS" {
			return strconv.FormatInt(at.UnixNano(), 10), err
		}
		return at.UTC().Format("2006-01-02T15:04:05.000000Z"), err
	}
	value, ok := s.values[name]
	if !ok {
		return "", fmt.Errorf("${%s} is not set", name)
	}
	return value, nil
}

// matches reports whether the whole line matches, and if so sets the pattern's named groups.
func (s scope) matches(pattern, line string) (bool, error) {
	pattern, err := s.expand(pattern, regexp.QuoteMeta)
	if err != nil {
		return false, err
	}
	compiled, err := regexp.Compile(`^(?:` + pattern + `)$`)
	if err != nil {
		return false, err
	}
	groups := compiled.FindStringSubmatch(line)
	for i, group := range groups {
		if name := compiled.SubexpNames()[i]; name != "" {
			s.values[name] = group
		}
	}
	return groups != nil, nil
}

// contains reports whether the decoded JSON got has all that want asks for.
func (s scope) contains(want, got any) bool {
	switch want := want.(type) {
	case map[string]any:
		object, ok := got.(map[string]any)
		return ok && s.containsMembers(want, object)
	case []any:
		array, ok := got.([]any)
		return ok && slices.EqualFunc(want, array, s.contains)
	case string:
		if capture := capturePattern.FindStringSubmatch(want); capture != nil {
			if number, ok := got.(float64); ok {
				got = strconv.FormatFloat(number, 'f', -1, 64)
			}
			s.values[capture[1]] = fmt.Sprint(got)
			return true
		}
		return want == "<any>" || want == got
	}
	return want == got
}

func (s scope) containsMembers(want, got map[string]any) bool {
	for key, wanted := range want {
		member, present := got[key]
		if wanted == "<absent>" {
			if member != nil {
				return false
			}
		} else if !present || !s.contains(wanted, member) {
			return false
		}
	}
	return true
}

func unescape(text string) string {
	return escapePattern.ReplaceAllStringFunc(text, func(escape string) string {
		if escape == `\s` {
			return " "
		}
		char, _, _, _ := strconv.UnquoteChar(escape, 0) // the pattern admits only Go's own escapes
		return string([]byte{byte(char)})
	})
}

func seconds(text string) (time.Duration, error) { return time.ParseDuration(text + "s") }
