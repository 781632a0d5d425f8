package cronspec

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// lastDay is the bit of L in the day of the month, where no day has the number 0.
const lastDay = 0

var (
	nicknames = map[string]string{
		"@yearly": "0 0 1 1 *", "@annually": "0 0 1 1 *", "@monthly": "0 0 1 * *", "@weekly": "0 0 * * 0",
		"@daily": "0 0 * * *", "@midnight": "0 0 * * *", "@hourly": "0 * * * *",
	}

	seconds = unit{name: "second", last: 59}
	minutes = unit{name: "minute", last: 59}
	hours   = unit{name: "hour", last: 23, wraps: true}
	days    = unit{name: "day of month", first: 1, last: 31}
	months  = unit{name: "month", first: 1, last: 12, wraps: true, names: strings.Fields(
		"january february march april may june july august september october november december")}
	weekdays = unit{name: "day of week", last: 6, wraps: true, names: strings.Fields(
		"sunday monday tuesday wednesday thursday friday saturday")}

	// Word processors turn a hyphen into these.
	dashes = strings.NewReplacer("\u2010", "-", "\u2011", "-", "\u2013", "-", "\u2212", "-")
	// innerSpace finds a space inside a field. What follows a comma and starts with * is the next field.
	innerSpace = regexp.MustCompile(` ?([-/]) ?| (,) ?|(,) \b`)
	brokenList = regexp.MustCompile(`, \b| ,`)
)

// unit describes one field of an expression.
type unit struct {
	name        string
	first, last int
	names       []string // from first on
	wraps       bool     // a range may run past last, as FRI-MON does
}

// field is the values that one field matches.
type field struct {
	values  uint64 // a bit for each
	starred bool   // its text starts with *, which crontab's rules for days and clock changes go by
}

func (f field) has(value int) bool { return f.values&(1<<value) != 0 }

// tidy spaces an expression evenly, and closes up lists such as "9, 17" that would otherwise count as two fields.
func tidy(expression string) string {
	spaced := strings.Join(strings.Fields(dashes.Replace(expression)), " ")
	if closed := innerSpace.ReplaceAllString(spaced, "$1$2$3"); strings.Count(closed, " ") >= 4 {
		return closed
	}
	return spaced
}

// parser reads one expression.
type parser struct {
	// extended is set by syntax that nodes of feature level 2 cannot read.
	extended bool
	// warning says what is odd about an expression that is valid.
	warning string
}

func (p *parser) calendar(expression string) (*calendar, error) {
	if strings.HasPrefix(expression, "@") {
		fields, known := nicknames[strings.ToLower(expression)]
		if !known {
			return nil, errors.New("expected @yearly, @monthly, @weekly, @daily, @hourly or @every")
		}
		p.extended, expression = expression != strings.ToLower(expression), fields
	}
	words := strings.Fields(expression)
	switch {
	case strings.Contains(expression, "TZ="):
		return nil, errors.New("the zone is given apart from the expression, as time_zone")
	case len(words) == 5:
		words = slices.Insert(words, 0, "0")
	case len(words) != 6:
		return nil, fmt.Errorf("expected 5 to 6 fields, found %d: minute, hour, day of month, month and day of week, perhaps after seconds", len(words))
	}
	var fields [6]field
	for i, u := range []unit{seconds, minutes, hours, days, months, weekdays} {
		var err error
		fields[i], err = p.field(u, words[i])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", u.name, err)
		}
	}
	return &calendar{fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]}, nil
}

func (p *parser) field(u unit, text string) (field, error) {
	f := field{starred: isStar(text[:1])}
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		values, err := p.item(u, item)
		if err != nil {
			return f, err
		}
		f.values |= values
	}
	if f.values == 0 {
		return f, errors.New("the field is empty")
	}
	return f, nil
}

func isStar(text string) bool { return text == "*" || text == "?" }

// item returns the bits of one item of a list: a value or a range, with or without a step.
func (p *parser) item(u unit, text string) (values uint64, err error) {
	if u.name == days.name && strings.EqualFold(text, "L") {
		p.extended = true
		return 1 << lastDay, nil
	}
	span, stepText, stepped := strings.Cut(text, "/")
	step := 1
	if stepped {
		step, err = strconv.Atoi(stepText)
		if err != nil || step < 1 {
			return 0, fmt.Errorf("%.32q: the step must be a number above 0", text)
		}
	}
	from, to, err := p.span(u, span, stepped)
	if err != nil {
		return 0, err
	}
	count := u.last - u.first + 1
	if step > count {
		p.warning = fmt.Sprintf("the step of %d is longer than the %s field, which starts again after %d; for an even interval use @every", step, u.name, count)
	}
	for offset := range to - from + 1 {
		if offset%step == 0 {
			values |= 1 << (u.first + (from+offset-u.first)%count)
		}
	}
	return values, nil
}

// span returns the ends of a range. to lies past u.last if the range wraps around, or ends on Sunday as 7.
func (p *parser) span(u unit, text string, stepped bool) (from, to int, err error) {
	fromText, toText, isRange := strings.Cut(text, "-")
	if isStar(fromText) {
		return u.first, u.last, nil
	}
	from, err = p.value(u, fromText)
	to = from
	switch {
	case isRange && err == nil:
		to, err = p.value(u, toText)
	case stepped:
		to = max(from, u.last)
	}
	if err != nil {
		return 0, 0, err
	}
	if max(from, to) > u.last && (stepped || text != "7" && toText != "7") {
		p.extended = true
	}
	if from <= to {
		return from, to, nil
	}
	endsOnSunday := u.name == weekdays.name && to == 0
	if !u.wraps || stepped && !endsOnSunday {
		return 0, 0, fmt.Errorf("the range %.32q runs backwards; write it as two, with a comma between them", text)
	}
	p.extended = true
	if from > u.last { // Sunday as 7
		return 0, to, nil
	}
	return from, to + u.last - u.first + 1, nil
}

// value reads a number, or a name of which at least three letters are given.
func (p *parser) value(u unit, text string) (int, error) {
	lower := strings.ToLower(text)
	if i := slices.IndexFunc(u.names, func(name string) bool { return len(lower) >= 3 && strings.HasPrefix(name, lower) }); i >= 0 {
		p.extended = p.extended || len(lower) > 3
		return u.first + i, nil
	}
	last := u.last
	if u.name == weekdays.name {
		last = 7
	}
	n, err := strconv.Atoi(text)
	switch {
	case err == nil && n >= u.first && n <= last:
		return n, nil
	case u.names != nil:
		return 0, fmt.Errorf("%.32q is not a number from %d to %d, or a name such as %.3s", text, u.first, last, strings.ToUpper(u.names[1]))
	default:
		return 0, fmt.Errorf("%.32q is not a number from %d to %d", text, u.first, last)
	}
}

// refuseMisleading refuses expressions that parse, but hardly as their writer meant.
// Only new entries are held to it, so that stored ones go on running.
func refuseMisleading(expression string) error {
	words := strings.Fields(expression)
	switch {
	case len(words) == 6 && (words[2] == "?" || words[4] == "?"):
		return errors.New("this looks like the form that ends with a year, but six fields start with seconds; leave out the year")
	case brokenList.MatchString(expression):
		return errors.New("a space after a comma does not start a field, so there are too few")
	case strings.Contains(expression, "*-") || strings.Contains(expression, "?-"):
		return errors.New("a range cannot start with *")
	default:
		return nil
	}
}
