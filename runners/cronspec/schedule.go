// Package cronspec checks recurring schedules as people write them, and works out
// their occurrences. It is the only reader of time-zone data.
//
// A schedule is a series of times on its zone's clocks, and each runs once: one
// that a clock change repeats runs the first time, and one that it skips runs at
// the change. Times that come to the same instant make one occurrence.
package cronspec

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // for machines that have none

	robfig "github.com/robfig/cron/v3"

	"trivet/fsm/cron"
	"trivet/fsm/op"
)

const (
	maxExpressionBytes = 1024
	// lastYear is the last whole one that an op.Wall can hold.
	lastYear = 2260
)

var parser = robfig.NewParser(robfig.SecondOptional | robfig.Minute | robfig.Hour |
	robfig.Dom | robfig.Month | robfig.Dow | robfig.Descriptor)

// Schedule is an expression in a zone.
type Schedule struct {
	fields *robfig.SpecSchedule // nil for an interval
	every  time.Duration
	zone   *time.Location
}

// Parse reads an expression and the name of its zone. Its error is a [*FieldError].
func Parse(expression, zone string) (s Schedule, err error) {
	if interval, found := strings.CutPrefix(expression, "@every"); found {
		s.every, err = parseInterval(interval)
	} else {
		s.fields, err = parseFields(expression)
	}
	if err != nil {
		return s, &FieldError{"schedule", fmt.Errorf("%.64q: %w", expression, err)}
	}
	// These two names mean whatever the machine is set to.
	if s.zone, err = time.LoadLocation(zone); err != nil || zone == "Local" || zone == "localtime" {
		return s, &FieldError{"time_zone", fmt.Errorf("%.64q: unknown zone; expected a name such as Europe/Paris or UTC", zone)}
	}
	return s, nil
}

func parseInterval(text string) (time.Duration, error) {
	every, err := time.ParseDuration(strings.TrimSpace(text))
	if err != nil || every < time.Second || every%time.Second != 0 {
		return 0, errors.New("@every takes a whole number of seconds, such as 30s or 1h30m")
	}
	return every, nil
}

func parseFields(expression string) (*robfig.SpecSchedule, error) {
	words := strings.Fields(expression)
	switch {
	case len(words) == 0:
		return nil, errors.New("expected five fields, such as 30 2 * * *")
	case len(expression) > maxExpressionBytes:
		return nil, fmt.Errorf("longer than %d bytes", maxExpressionBytes)
	case strings.Contains(expression, "TZ="):
		return nil, errors.New("the zone is given apart from the expression, as time_zone")
	case len(words) >= 5:
		words[len(words)-1] = sundayAsZero(words[len(words)-1])
	}
	parsed, err := parser.Parse(strings.Join(words, " "))
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), ": strconv.")
		return nil, errors.New(cause)
	}
	fields, ok := parsed.(*robfig.SpecSchedule)
	if !ok || slices.Contains([]uint64{fields.Second, fields.Minute, fields.Hour, fields.Dom, fields.Month, fields.Dow}, 0) {
		return nil, errors.New("a field is empty")
	}
	// The library sees only UTC. In a zone, it would drop a skipped time and double a repeated one.
	fields.Location = time.UTC
	if fields.Next(time.Unix(0, 0)).IsZero() {
		return nil, errors.New("no year has such a day")
	}
	return fields, nil
}

// sundayAsZero rewrites crontab's day 7, which the parser does not know.
func sundayAsZero(weekdays string) string {
	items := strings.Split(weekdays, ",")
	for i, item := range items {
		if first, toSunday := strings.CutSuffix(item, "-7"); item == "7" || first == "7" {
			items[i] = "0"
		} else if toSunday {
			items[i] = first + "-6,0"
		}
	}
	return strings.Join(items, ",")
}

// First returns the first occurrence after an instant.
func (s Schedule) First(after op.Wall) cron.Occurrence {
	_, offset := after.Time().In(s.zone).Zone()
	return s.Next(cron.Occurrence{At: after, Local: after.Add(time.Duration(offset) * time.Second)})
}

// Next returns the occurrence after another, which is at op.Never if there is none.
func (s Schedule) Next(after cron.Occurrence) cron.Occurrence {
	if s.fields == nil {
		at := (after.At - after.At%op.Wall(s.every)).Add(s.every)
		return cron.Occurrence{At: at, Local: at}
	}
	for local := after.Local.Time(); local.Year() < lastYear; {
		next := s.fields.Next(local)
		if next.IsZero() {
			// The library looks five years ahead, and 29 February can be eight away.
			local = local.AddDate(4, 0, 0)
			continue
		}
		if local = next; local.Year() > lastYear {
			break
		}
		if at := op.WallOf(s.instant(local)); at > after.At {
			return cron.Occurrence{At: at, Local: op.WallOf(local)}
		}
	}
	return cron.Occurrence{At: op.Never, Local: op.Never}
}

// instant returns the first moment at which the zone's clocks show local or later.
// time.Date leaves open which moment it means at a clock change.
func (s Schedule) instant(local time.Time) time.Time {
	// No zone is a day from UTC, or changes twice within two days.
	const day = 24 * time.Hour
	offsetAt := func(t time.Time) time.Duration {
		_, seconds := t.In(s.zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	before, after := offsetAt(local.Add(-day)), offsetAt(local.Add(day))
	for _, offset := range []time.Duration{before, after} {
		if at := local.Add(-offset); offsetAt(at) == offset {
			return at
		}
	}
	change, _ := local.Add(-before).In(s.zone).ZoneBounds()
	return change
}
