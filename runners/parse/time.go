package parse

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/op"
)

// minNanoseconds falls in 1973. Today's time in seconds, milliseconds or microseconds is less.
const minNanoseconds = 1e17

var (
	unixSeconds = regexp.MustCompile(`^@(\d{1,11})(?:\.(\d+))?$`)
	bareNumber  = regexp.MustCompile(`^\d+(\.\d+)?$`)
	dayFirst    = regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?\b`)
	// The groups of both are year, month, day, hour, minute, second, fraction, AM or PM, and zone.
	extendedForm = regexp.MustCompile(`(?i)^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([AP]M\b)?)? ?([-+A-Z].*)?$`)
	basicForm    = regexp.MustCompile(`(?i)^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?(?:[.,](\d+))?()([-+Z].*)?$`)
	// An offset may be followed by its zone's abbreviation, as Go prints it.
	offsetForm = regexp.MustCompile(`(?i)^(?:UTC|GMT)?([+-])([01]\d|2[0-3]|\d)(?::?([0-5]\d))?(?: [A-Z]{3,5}| [+-]\d+)?$`)

	// namedMonthLayouts are what mail, HTTP and date(1) print.
	namedMonthLayouts = []string{
		"Mon, 2 Jan 2006 15:04:05 -0700", "Mon, 2 Jan 2006 15:04:05 GMT", "Mon, 2 Jan 2006 15:04:05 UTC", "Mon Jan 2 15:04:05 UTC 2006",
	}
)

// Time reads a moment: anything that [Timestamp] takes, "now", +DURATION or
// -DURATION from now, @SECONDS since 1970, or nanoseconds since 1970.
func Time(text string, now time.Time) (time.Time, error) {
	text = tidy(text)
	nanoseconds, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err == nil && (nanoseconds <= 1 && text[0] != '+' || nanoseconds >= minNanoseconds): // 0 and 1 are idioms for "at once"
		return time.Unix(0, nanoseconds).UTC(), nil
	case bareNumber.MatchString(text):
		return time.Time{}, explainNumber(text)
	case strings.EqualFold(text, "now"):
		return now.UTC(), nil
	case strings.HasPrefix(text, "+") || strings.HasPrefix(text, "-"):
		delay, err := Duration(text)
		return now.Add(delay).UTC(), err
	}
	if parts := unixSeconds.FindStringSubmatch(text); parts != nil {
		seconds, _ := strconv.ParseInt(parts[1], 10, 64) // the pattern admits only what fits
		return time.Unix(seconds, int64(fractionNanoseconds(parts[2]))).UTC(), nil
	}
	if _, err := Duration(text); err == nil {
		return time.Time{}, fmt.Errorf("%.64q is a duration; write +%.64s for that long from now", text, text)
	}
	return Timestamp(text)
}

// Wall is [Time] for a moment that the state machine is to store.
func Wall(text string, now time.Time) (op.Wall, error) {
	t, err := Time(text, now)
	if err != nil {
		return 0, err
	}
	return ToWall(t)
}

// ToWall refuses a moment that an [op.Wall] cannot hold.
func ToWall(t time.Time) (op.Wall, error) {
	if t.Before(time.Unix(0, math.MinInt64)) || t.After(time.Unix(0, math.MaxInt64)) {
		return 0, fmt.Errorf("%s is out of range; a time must lie between September 1677 and April 2262", t.Format(time.RFC3339))
	}
	return op.WallOf(t), nil
}

// explainNumber says what a number that is too small for nanoseconds probably means, and how to write that.
func explainNumber(text string) error {
	whole, _, _ := strings.Cut(text, ".")
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || n >= minNanoseconds {
		return fmt.Errorf("%.64q is not a time: a number counts whole nanoseconds since 1970, up to the year 2262", text)
	}
	unit, t := "microseconds", time.UnixMicro(n)
	switch {
	case n < 1e8:
		return fmt.Errorf("%.64s would be nanoseconds since 1970; write +%ds for seconds from now, or a date such as 2030-01-02T09:00:00Z", text, n)
	case n < 1e11:
		unit, t = "seconds", time.Unix(n, 0)
	case n < 1e14:
		unit, t = "milliseconds", time.UnixMilli(n)
	}
	return fmt.Errorf("%.64s looks like %s since 1970, but a number counts nanoseconds; write %s or @%d",
		text, unit, t.UTC().Format(time.RFC3339Nano), t.Unix())
}

// Timestamp reads a date that starts with its year, an optional time of day and an
// optional zone, which is an offset or a name such as Europe/Paris. Without a zone it
// is in UTC, on any machine. It also takes the forms of HTTP and of `date -u`.
func Timestamp(text string) (time.Time, error) {
	text = tidy(text)
	for _, form := range []*regexp.Regexp{extendedForm, basicForm} {
		if parts := form.FindStringSubmatch(text); parts != nil {
			t, err := assemble(parts[1:])
			if err != nil {
				return time.Time{}, fmt.Errorf("%.64q: %w", text, err)
			}
			return t.UTC(), nil
		}
	}
	for _, layout := range namedMonthLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), nil
		}
	}
	if dayFirst.MatchString(text) {
		return time.Time{}, fmt.Errorf("%.64q could have the day or the month first; write the year first, as in 2030-01-02 09:00", text)
	}
	return time.Time{}, fmt.Errorf("%.64q is not a time such as 2030-01-02 09:00 (UTC) or 2030-01-02T09:00:00+01:00", text)
}

// assemble makes a time of the groups of extendedForm or basicForm.
func assemble(parts []string) (time.Time, error) {
	var n [6]int
	for i := range n {
		n[i], _ = strconv.Atoi(parts[i]) // a part that was left out is 0
	}
	year, month, day, hour, minute, second := n[0], time.Month(n[1]), n[2], n[3], n[4], n[5]
	fraction, halfDay, zone := parts[6], strings.ToUpper(parts[7]), parts[8]
	if hour > 23 || minute > 59 || second > 59 || halfDay != "" && (hour < 1 || hour > 12) {
		return time.Time{}, errors.New("there is no such time of day")
	}
	switch halfDay {
	case "AM":
		hour %= 12
	case "PM":
		hour = hour%12 + 12
	}
	shown := time.Date(year, month, day, hour, minute, second, fractionNanoseconds(fraction), time.UTC)
	if shown.Month() != month || shown.Day() != day {
		return time.Time{}, errors.New("there is no such date")
	}
	if parts[3] == "" && offsetForm.MatchString(zone) {
		return time.Time{}, errors.New("put a space or a T between the date and the time of day")
	}
	return inZone(shown, cmp.Or(zone, "Z"))
}

// inZone returns the moment at which a zone's clocks show what UTC's do at shown.
func inZone(shown time.Time, zone string) (time.Time, error) {
	if parts := offsetForm.FindStringSubmatch(zone); parts != nil {
		offset, _ := time.ParseDuration(parts[1] + parts[2] + "h" + cmp.Or(parts[3], "0") + "m") // the pattern admits only digits
		return shown.Add(-offset), nil
	}
	location, err := Zone(zone)
	switch {
	case err != nil:
		return time.Time{}, err
	case !strings.Contains(zone, "/") && len(zone) == 3 && location.String() != "UTC" && location.String() != "GMT":
		return time.Time{}, fmt.Errorf("%s may or may not mean summer time; write an offset such as +01:00, or a name such as Europe/Paris", zone)
	}
	switch moments := Moments(shown, location); len(moments) {
	case 0:
		return time.Time{}, errors.New("the clocks skip that time; write an offset in place of the zone's name")
	case 1:
		return moments[0], nil
	default:
		return time.Time{}, errors.New("the clocks show that time twice; write an offset in place of the zone's name")
	}
}

// fractionNanoseconds reads the digits after a decimal point, and drops those past the ninth.
func fractionNanoseconds(digits string) int {
	n, _ := strconv.Atoi((digits + "000000000")[:9])
	return n
}
