// Package cronspec checks recurring schedules as people write them, and works out
// their occurrences. Expressions mean what they do in crontab.
//
// A fixed time of day runs once on each of its days: the first time if a clock change
// repeats it, and at the change if one skips it. An entry with * for its hour or
// minute also runs in a repeated hour. Times that come to the same instant make one
// occurrence.
package cronspec

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/runners/parse"
)

const (
	maxExpressionBytes = 1024
	// day bounds the search for a clock change: no zone is a day from UTC, or changes twice within two days.
	day = 24 * time.Hour
)

var never = cron.Occurrence{At: op.Never, Local: op.Never}

// Schedule is an expression in a zone.
type Schedule struct {
	calendar *calendar // nil for an interval
	every    time.Duration
	zone     *time.Location
	extended bool // it has syntax that nodes of feature level 2 cannot read
}

// Parse reads an expression and the name of its zone. Its error is a [*FieldError].
func Parse(expression, zone string) (Schedule, error) {
	s, err := parseExpression(tidy(expression))
	if err != nil {
		return s, &FieldError{"schedule", fmt.Errorf("%.64q: %w", expression, err)}
	}
	s.zone, err = parse.Zone(zone)
	if err != nil {
		return s, &FieldError{"time_zone", err}
	}
	return s, nil
}

func parseExpression(expression string) (Schedule, error) {
	const every = "@every"
	if len(expression) > maxExpressionBytes {
		return Schedule{}, fmt.Errorf("longer than %d bytes", maxExpressionBytes)
	}
	if len(expression) >= len(every) && strings.EqualFold(expression[:len(every)], every) {
		text := strings.TrimSpace(expression[len(every):])
		interval, err := parse.Duration(text)
		if err != nil {
			return Schedule{}, err
		}
		if interval < time.Second || interval%time.Second != 0 {
			return Schedule{}, errors.New("@every takes a whole number of seconds, such as 30s or 1h30m")
		}
		_, err = time.ParseDuration(text)
		return Schedule{every: interval, extended: err != nil || !strings.HasPrefix(expression, every)}, nil
	}
	var p parser
	c, err := p.calendar(expression)
	if err != nil {
		return Schedule{}, err
	}
	if _, occurs := c.next(time.Unix(0, 0)); !occurs {
		return Schedule{}, errors.New("no year has such a day")
	}
	return Schedule{calendar: c, extended: p.extended}, nil
}

// Zone returns the zone on whose clocks the schedule runs.
func (s Schedule) Zone() *time.Location { return s.zone }

// First returns the first occurrence after an instant.
func (s Schedule) First(after op.Wall) cron.Occurrence {
	return s.Next(cron.Occurrence{At: after, Local: after.Add(parse.Offset(after.Time(), s.zone))})
}

// Next returns the occurrence after another, which is at op.Never if there is none.
func (s Schedule) Next(after cron.Occurrence) cron.Occurrence {
	if s.calendar == nil {
		at := (after.At - after.At%op.Wall(s.every)).Add(s.every)
		return cron.Occurrence{At: at, Local: at}
	}
	repeat, change := s.nextRepeat(after.At.Time())
	if repeat != never && !after.At.Time().Before(change) {
		return repeat
	}
	if next := s.nextLocalTime(after); next.At < repeat.At {
		return next
	}
	return repeat
}

// nextLocalTime returns the next occurrence among the times that the clocks show for the first time.
func (s Schedule) nextLocalTime(after cron.Occurrence) cron.Occurrence {
	for local, ok := s.calendar.next(after.Local.Time()); ok; local, ok = s.calendar.next(local) {
		var at time.Time
		switch moments := parse.Moments(local, s.zone); {
		case len(moments) > 0:
			at = moments[0]
		case s.calendar.everyHour():
			continue // the next hour's run follows at the usual distance, so none is made up for
		default:
			at, _ = local.Add(-parse.Offset(local.Add(-day), s.zone)).In(s.zone).ZoneBounds()
		}
		if op.WallOf(at) > after.At {
			return cron.Occurrence{At: op.WallOf(at), Local: op.WallOf(local)}
		}
	}
	return never
}

// nextRepeat returns the next occurrence among the times that a nearby clock change shows
// for the second time, if the schedule runs at those, and the moment of that change.
func (s Schedule) nextRepeat(after time.Time) (repeat cron.Occurrence, change time.Time) {
	offset := parse.Offset(after.Add(day), s.zone)
	if !s.calendar.keepsPace() || offset >= parse.Offset(after.Add(-day), s.zone) {
		return never, change
	}
	_, change = after.Add(-day).In(s.zone).ZoneBounds()
	if after.Before(change) {
		after = change.Add(-time.Nanosecond)
	}
	local, ok := s.calendar.next(after.Add(offset))
	if !ok || len(parse.Moments(local, s.zone)) < 2 {
		return never, change
	}
	return cron.Occurrence{At: op.WallOf(local.Add(-offset)), Local: op.WallOf(local)}, change
}
