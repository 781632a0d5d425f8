package parse

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	durationTerm = regexp.MustCompile(`^(\d+\.?\d*|\.\d+) ?([a-zµμ]+),? ?`)
	isoDuration  = regexp.MustCompile(`^p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?$`)
	// M is minutes to some programs and months to others, such as systemd. Only hours before it or seconds after it tell.
	capitalM         = regexp.MustCompile(`[\d.] ?M($|[^A-Za-z])`)
	certainlyMinutes = regexp.MustCompile(`(?i)^[+-]? ?p|h[a-z]*,? ?[\d.]+ ?m|m,? ?[\d.]+ ?s`)

	durationUnits = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day, "w": 7 * day, "wk": 7 * day, "week": 7 * day, "y": 365 * day, "year": 365 * day,
	}
)

// Duration reads numbers with units, as in 90s, 1h30m, 1.5d, "2 weeks" or PT10M. A day
// is 24 hours and a year 365 days. Only 0 may go without a unit.
func Duration(text string) (time.Duration, error) {
	text = tidy(text)
	if d, err := time.ParseDuration(text); err == nil {
		return d, nil
	}
	terms, negative := strings.CutPrefix(strings.ToLower(text), "-")
	terms = strings.TrimSpace(strings.TrimPrefix(terms, "+"))
	if parts := isoDuration.FindStringSubmatch(terms); parts != nil {
		terms = parts[1] + parts[2]
	}
	switch {
	case bareNumber.MatchString(terms):
		return 0, fmt.Errorf("%.64q needs a unit, as in %[2]ss, %[2]sm, %[2]sh or %[2]sd", text, terms[:min(len(terms), 20)])
	case capitalM.MatchString(text) && !certainlyMinutes.MatchString(text):
		return 0, fmt.Errorf("%.64q could be minutes or months; write m for minutes, or days as in 30d", text)
	}
	total, ok := sumTerms(terms)
	switch {
	case !ok && strings.Contains(terms, "mo"):
		return 0, fmt.Errorf("%.64q: months differ in length; write days, as in 30d", text)
	case !ok:
		return 0, fmt.Errorf("%.64q is not a duration such as 500ms, 90s, 1h30m or 7d", text)
	case !total.IsInt64():
		return 0, fmt.Errorf("%.64q is too long; a duration ends at 292 years", text)
	case negative:
		return -time.Duration(total.Int64()), nil
	default:
		return time.Duration(total.Int64()), nil
	}
}

// Seconds reads a value that the protocols count in whole seconds: a number of them, or a [Duration].
func Seconds(text string) (int64, error) {
	if n, err := Int(text); err == nil {
		return n, nil
	}
	d, err := Duration(text)
	if err == nil && d%time.Second != 0 {
		err = fmt.Errorf("%.64q is not a whole number of seconds", text)
	}
	return int64(d / time.Second), err
}

// sumTerms returns the nanoseconds in one or more numbers with units.
func sumTerms(terms string) (total *big.Int, ok bool) {
	total = new(big.Int)
	if terms == "" || len(terms) > maxValueBytes {
		return nil, false
	}
	for terms != "" {
		parts := durationTerm.FindStringSubmatch(terms)
		if parts == nil {
			return nil, false
		}
		name := parts[2]
		if len(name) > 2 && durationUnits[name] == 0 {
			name = strings.TrimSuffix(name, "s")
		}
		unit, known := durationUnits[name]
		if !known {
			return nil, false
		}
		total.Add(total, multiply(parts[1], int64(unit)))
		terms = terms[len(parts[0]):]
	}
	return total, true
}
