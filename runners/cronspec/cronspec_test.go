package cronspec

import (
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/op"
)

func mustParse(t *testing.T, expression, zone string) Schedule {
	t.Helper()
	s, err := Parse(expression, zone)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func wall(t *testing.T, text string) op.Wall {
	t.Helper()
	at, err := time.Parse("2006-01-02T15:04Z07:00", text)
	if err != nil {
		t.Fatal(err)
	}
	return op.WallOf(at)
}

func TestOccurrences(t *testing.T) {
	// The first time of each row is where the search starts.
	for _, c := range []struct{ name, expression, zone, times string }{
		{"skipped", "30 2 * * *", "America/New_York", "2024-03-09T12:00-05:00 2024-03-10T03:00-04:00 2024-03-11T02:30-04:00"},
		{"repeated", "30 1 * * *", "America/New_York", "2024-11-02T12:00-04:00 2024-11-03T01:30-04:00 2024-11-04T01:30-05:00"},
		{"repeated, east", "30 2 * * *", "Europe/Paris", "2024-10-26T12:00+02:00 2024-10-27T02:30+02:00 2024-10-28T02:30+01:00"},
		{"set in the repeat", "30 1 * * *", "America/New_York", "2024-11-03T01:10-05:00 2024-11-04T01:30-05:00"},
		{"several skipped", "*/30 * * * *", "Europe/Paris", "2024-03-31T01:10+01:00 2024-03-31T01:30+01:00 2024-03-31T03:00+02:00 2024-03-31T03:30+02:00"},
		{"several repeated", "*/30 * * * *", "Europe/Paris", "2024-10-27T02:10+02:00 2024-10-27T02:30+02:00 2024-10-27T02:00+01:00 2024-10-27T02:30+01:00 2024-10-27T03:00+01:00"},
		{"hourly, repeated", "@hourly", "America/New_York", "2024-11-03T00:30-04:00 2024-11-03T01:00-04:00 2024-11-03T01:00-05:00 2024-11-03T02:00-05:00"},
		{"hourly, skipped", "30 * * * *", "America/New_York", "2024-03-10T01:00-05:00 2024-03-10T01:30-05:00 2024-03-10T03:30-04:00"},
		{"a pace set in the repeat", "*/20 * * * *", "America/New_York", "2024-11-03T01:10-05:00 2024-11-03T01:20-05:00"},
		{"a pace in one hour, repeated", "*/30 1 * * *", "America/New_York", "2024-11-03T01:10-04:00 2024-11-03T01:30-04:00 2024-11-03T01:00-05:00"},
		{"a pace in one hour, skipped", "*/30 2 * * *", "America/New_York", "2024-03-10T00:00-05:00 2024-03-10T03:00-04:00 2024-03-11T02:00-04:00"},
		{"fixed times in a list, repeated", "0,30 1 * * *", "America/New_York", "2024-11-03T01:10-04:00 2024-11-03T01:30-04:00 2024-11-04T01:00-05:00"},
		{"a starred day of month", "0 0 */2 * 1", "UTC", "2024-01-01T00:00Z 2024-01-15T00:00Z 2024-01-29T00:00Z 2024-02-05T00:00Z"},
		{"a starred day of week", "0 0 13 * */5", "UTC", "2024-01-01T00:00Z 2024-09-13T00:00Z 2024-10-13T00:00Z"},
		{"a full range is no star", "0 0 1-31 * 1", "UTC", "2024-01-01T00:00Z 2024-01-02T00:00Z"},
		{"forty years to a leap Sunday", "0 0 29 2 */7", "UTC", "2088-03-01T00:00Z 2128-02-29T00:00Z"},
		{"the last day", "0 0 15,L * *", "UTC", "2024-01-20T00:00Z 2024-01-31T00:00Z 2024-02-15T00:00Z 2024-02-29T00:00Z"},
		{"the last day, or Mondays", "0 0 l 2 MON", "UTC", "2023-02-21T00:00Z 2023-02-27T00:00Z 2023-02-28T00:00Z 2024-02-05T00:00Z"},
		{"no midnight", "@daily", "America/Sao_Paulo", "2018-11-03T12:00-03:00 2018-11-04T01:00-02:00 2018-11-05T00:00-02:00"},
		{"half an hour", "15 2 * * *", "Australia/Lord_Howe", "2024-10-05T12:00+10:30 2024-10-06T02:30+11:00 2024-10-07T02:15+11:00"},
		{"a day skipped", "0 12 * * *", "Pacific/Apia", "2011-12-29T13:00-10:00 2011-12-31T00:00+14:00 2011-12-31T12:00+14:00"},
		{"beyond the zone's table", "30 2 * * *", "America/New_York", "2050-03-12T12:00-05:00 2050-03-13T03:00-04:00"},
		{"an interval ignores the change", "@every 1h", "Europe/Paris", "2024-10-27T01:10+02:00 2024-10-27T02:00+02:00 2024-10-27T02:00+01:00"},
		{"eight years to a leap day", "0 0 29 2 *", "UTC", "2096-03-01T00:00Z 2104-02-29T00:00Z"},
		{"Sunday as 7", "0 0 * * 6-7", "UTC", "2024-01-01T00:00Z 2024-01-06T00:00Z 2024-01-07T00:00Z 2024-01-13T00:00Z"},
		{"day of month or of week", "0 0 2 * FRI", "UTC", "2024-01-01T00:00Z 2024-01-02T00:00Z 2024-01-05T00:00Z"},
	} {
		s, times := mustParse(t, c.expression, c.zone), strings.Fields(c.times)
		next := s.First(wall(t, times[0]))
		for _, want := range times[1:] {
			if next.At != wall(t, want) {
				t.Errorf("%s: got %v, want %s", c.name, next.At.Time().In(s.zone), want)
			}
			next = s.Next(next)
		}
	}
}

func TestADailyTimeRunsOnceEveryDayOfTheYear(t *testing.T) {
	for _, zone := range []string{"America/Havana", "America/Nuuk", "Europe/Dublin", "Africa/Casablanca", "Antarctica/Troll", "Pacific/Chatham"} {
		for _, expression := range []string{"0 0 * * *", "30 0 * * *", "0 1 * * *", "0 2 * * *", "50 2 * * *", "0 3 * * *", "30 23 * * *"} {
			s := mustParse(t, expression, zone)
			last := s.First(wall(t, "2024-01-01T00:00Z"))
			for range 366 {
				next := s.Next(last)
				gap := next.At.Time().Sub(last.At.Time())
				if next.Local != last.Local.Add(24*time.Hour) || gap < 22*time.Hour || gap > 26*time.Hour {
					t.Fatalf("%s in %s: %v follows %v", expression, zone, next.At.Time(), last.At.Time())
				}
				last = next
			}
		}
	}
}

func TestALeaderWithOtherZoneDataNeitherRepeatsNorLosesADay(t *testing.T) {
	planned := mustParse(t, "0 9 * * *", "Etc/GMT-2").First(wall(t, "2024-06-01T00:00Z"))
	for zone, want := range map[string]string{"Etc/GMT-1": "2024-06-02T09:00+01:00", "Etc/GMT-3": "2024-06-02T09:00+03:00"} {
		if got := mustParse(t, "0 9 * * *", zone).Next(planned); got.At != wall(t, want) {
			t.Errorf("got %v, want %s", got.At.Time(), want)
		}
	}
}

func TestRefusalsGiveTheirCause(t *testing.T) {
	for _, c := range [][3]string{
		{"* * * *", "UTC", "expected 5 to 6 fields, found 4"},
		{"60 * * * *", "UTC", `minute: "60" is not a number from 0 to 59`},
		{"*/0 * * * *", "UTC", "step must be a number above 0"},
		{"0 0 * * funday", "UTC", "funday"},
		{", * * * * *", "UTC", "field is empty"},
		{"0 0 30 2 *", "UTC", "no year has such a day"},
		{"30-10 * * * *", "UTC", "runs backwards"},
		{"0 22-6/2 * * *", "UTC", "runs backwards"},
		{"0 0 * * 5L", "UTC", `day of week: "5L"`},
		{"0 9 * * ? *", "UTC", "leave out the year"},
		{"*-5 * * * *", "UTC", "cannot start with *"},
		{"0 9, 17, 20 * *", "UTC", "too few"},
		{"0 9, 17 * *", "UTC", "too few"},
		{"TZ=UTC", "UTC", "as time_zone"},
		{"@reboot", "UTC", "expected @yearly"},
		{"@every 1.5s", "UTC", "whole number of seconds"},
		{"@every -1s", "UTC", "whole number of seconds"},
		{"@daily", "Mars/Olympus", "unknown zone"},
		{"@daily", "Local", "unknown zone"},
	} {
		if _, err := Check(cron.Spec{Name: "n", Rule: "r", Schedule: c[0], Zone: c[1]}); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%q in %s: got %v, want %s", c[0], c[1], err, c[2])
		}
	}
}

func TestEachPolicyAfterOutagesOfAnyLength(t *testing.T) {
	const grace = 3 // seconds, so the last four occurrences are on time
	s, start := mustParse(t, "* * * * * *", "Europe/Paris"), wall(t, "2024-06-01T00:00Z")
	for policy, most := range map[cron.Policy]int{cron.Skip: 0, cron.Once: 1, cron.All: MaxCatchUp} {
		for _, due := range []int{0, 1, grace + 1, grace + 2, 500, maxMissedPerStep + grace + 1, 2*maxMissedPerStep + 10} {
			entry := cron.Entry{Spec: cron.Spec{Missed: policy, Grace: grace * time.Second}, Since: start}
			now := start.Add(time.Duration(due) * time.Second)
			var got, want []op.Wall
			for entry.Next.At <= now {
				fire := s.Plan(entry, now)
				got, entry.Next, entry.Skipped = append(got, fire.Runs...), fire.Next, entry.Skipped+fire.Skipped
			}
			for back := min(due, grace+1+most) - 1; back >= 0; back-- {
				want = append(want, now.Add(-time.Duration(back)*time.Second))
			}
			if !slices.Equal(got, want) || int(entry.Skipped) != due-len(want) || entry.Next.At != now.Add(time.Second) {
				t.Errorf("%s with %d due: ran %d and skipped %d, want the last %d", policy, due, len(got), entry.Skipped, len(want))
			}
		}
	}
}
