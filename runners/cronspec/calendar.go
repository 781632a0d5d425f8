package cronspec

import (
	"math/bits"
	"time"
)

// lastYear is the last whole one that an op.Wall can hold.
const lastYear = 2260

// calendar is the times on a clock that an expression matches. It knows no zone: its times are written as UTC.
type calendar struct {
	second, minute, hour, day, month, weekday field
}

// matchesDay follows crontab: if either day field starts with *, both must match, and otherwise either may.
func (c *calendar) matchesDay(t time.Time) bool {
	byDate := c.day.has(t.Day()) || c.day.has(lastDay) && t.AddDate(0, 0, 1).Day() == 1
	byWeekday := c.weekday.has(int(t.Weekday()))
	if c.day.starred || c.weekday.starred {
		return byDate && byWeekday
	}
	return byDate || byWeekday
}

func (c *calendar) matches(t time.Time) bool {
	return c.month.has(int(t.Month())) && c.matchesDay(t) && c.hour.has(t.Hour()) && c.minute.has(t.Minute()) && c.second.has(t.Second())
}

// next returns the first matching time after another, if there is one by lastYear.
func (c *calendar) next(after time.Time) (time.Time, bool) {
	for t := after.UTC().Truncate(time.Second).Add(time.Second); t.Year() <= lastYear; {
		switch {
		case !c.month.has(int(t.Month())):
			t = time.Date(t.Year(), t.Month()+1, 1, 0, 0, 0, 0, time.UTC)
		case !c.matchesDay(t):
			t = time.Date(t.Year(), t.Month(), t.Day()+1, 0, 0, 0, 0, time.UTC)
		case !c.hour.has(t.Hour()):
			t = t.Truncate(time.Hour).Add(time.Hour)
		case !c.minute.has(t.Minute()):
			t = t.Truncate(time.Minute).Add(time.Minute)
		case !c.second.has(t.Second()):
			t = t.Add(time.Second)
		default:
			return t, true
		}
	}
	return time.Time{}, false
}

// keepsPace reports whether the times are a rhythm, which goes on through a repeated hour, and not fixed times of day.
func (c *calendar) keepsPace() bool { return c.hour.starred || c.minute.starred || c.everyHour() }

func (c *calendar) everyHour() bool { return bits.OnesCount64(c.hour.values) == 24 }
