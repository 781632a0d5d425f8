package rulespec

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/op"
	"trivet/runners/parse"
)

// ErrTimestamp means that text is no time, or one that a job cannot have.
var ErrTimestamp = errors.New("invalid timestamp: expected nanoseconds, YYYY-MM-DD HH:MM:SS or RFC 3339")

// time.Parse alone lets through one-digit hours, stray fractions and an offset of 24:60.
var (
	dateTimeShape = regexp.MustCompile(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$`)
	rfc3339Shape  = regexp.MustCompile(`^\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]([01]\d|2[0-3]):[0-5]\d)$`)
)

// ParseTime reads the times of ztick's wire protocol, which are fewer than [parse.Time]'s:
// nanoseconds since 1970, "YYYY-MM-DD HH:MM:SS" in UTC, or RFC 3339.
func ParseTime(text string) (op.Wall, error) {
	if nanoseconds, err := strconv.ParseInt(text, 10, 64); err == nil {
		return op.Wall(nanoseconds), nil
	}
	if dateTimeShape.MatchString(text) {
		return parseLayout(time.DateTime, text)
	}
	return ParseRFC3339(text)
}

// ParseRFC3339 reads a time with a zone, to the nanosecond.
func ParseRFC3339(text string) (op.Wall, error) {
	if !rfc3339Shape.MatchString(text) {
		return 0, ErrTimestamp
	}
	return parseLayout(time.RFC3339, strings.ToUpper(text))
}

func parseLayout(layout, text string) (op.Wall, error) {
	t, err := time.Parse(layout, text)
	if err != nil {
		return 0, ErrTimestamp
	}
	at, err := parse.ToWall(t)
	if err != nil {
		return 0, ErrTimestamp
	}
	return at, nil
}
