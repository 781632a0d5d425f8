package cronspec

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	robfig "github.com/robfig/cron/v3"

	"trivet/fsm/cron"
	"trivet/fsm/op"
)

func TestOrdinaryFormsMeanWhatCleanOnesDo(t *testing.T) {
	for _, c := range []struct {
		typed, clean string
		level        op.Level
	}{
		{"0 9, 17 * * *", "0 9,17 * * *", 2}, {"0 9 ,17 * * *", "0 9,17 * * *", 2}, {"0 0 9 , 17 * * *", "0 9,17 * * *", 2},
		{"0 9, * * *", "0 9 * * *", 2}, {"0 0 9, * * *", "0 9 * * *", 2}, {"0\t9 - 17 * * mon\u2013fri ", "0 9-17 * * 1-5", 2},
		{"* / 5 * * * *", "*/5 * * * *", 2}, {"0 9 * * 5-7", "0 9 * * 0,5,6", 2}, {"0 9 * * 0-7", "0 9 * * *", 2},
		{"0 9 * * SAT-SUN", "0 9 * * 0,6", 3}, {"0 9 * * 6-0", "0 9 * * 0,6", 3}, {"0 9 * * Fri-Mon", "0 9 * * 0,1,5,6", 3},
		{"0 9 * * 7-2", "0 9 * * 0-2", 3}, {"0 9 * * 1-7/2", "0 9 * * 0,1,3,5", 3}, {"0 9 * * MON-SUN/2", "0 9 * * 0,1,3,5", 3},
		{"0 22-1 * Nov-February Tues", "0 0,1,22,23 * 1,2,11,12 2", 3}, {"@Daily", "0 0 * * *", 3},
		{"@every 1d", "@every 24h", 3}, {"@EVERY 90s", "@every 90s", 3}, {"@every 90s", "@every 1m30s", 2},
	} {
		spec, err := Check(cron.Spec{Name: "n", Rule: "r", Schedule: c.typed, Zone: "europe/paris", Missed: "SKIP"})
		if err != nil || spec.Zone != "Europe/Paris" || spec.Missed != cron.Skip || Level(spec) != c.level {
			t.Errorf("%q gave %+v, %v, of level %d", c.typed, spec, err, Level(spec))
			continue
		}
		typed, clean := mustParse(t, spec.Schedule, spec.Zone), mustParse(t, c.clean, spec.Zone)
		for at, n := wall(t, "2024-01-01T00:00Z"), 0; n < 100; at, n = clean.First(at).At, n+1 {
			if typed.First(at) != clean.First(at) {
				t.Fatalf("%q and %q differ after %v", c.typed, c.clean, at.Time())
			}
		}
	}
}

// The release of feature level 2 read expressions with robfig/cron, after rewriting Sunday as 7.
func TestLevel2ExpressionsAreThoseThatItsParserReadsAlike(t *testing.T) {
	older := robfig.NewParser(robfig.Second | robfig.Minute | robfig.Hour | robfig.Dom | robfig.Month | robfig.Dow)
	random := rand.New(rand.NewPCG(1, 2))
	value := func(u unit) string {
		n := random.IntN(u.last - u.first + 1)
		if u.names != nil && random.IntN(2) == 0 {
			return u.names[n][:3]
		}
		return fmt.Sprint(u.first + n)
	}
	compared := 0
	for range 5000 {
		var words []string
		for _, u := range []unit{seconds, minutes, hours, days, months, weekdays} {
			step := fmt.Sprint("/", 1+random.IntN(9))
			forms := []string{"*", "*", "?", "*" + step, value(u), value(u) + step, value(u) + "," + value(u), value(u) + "-" + value(u), value(u) + "-" + value(u) + step}
			words = append(words, forms[random.IntN(len(forms))])
		}
		expression := strings.Join(words, " ")
		theirs, theirErr := older.Parse("TZ=UTC " + expression)
		ours, err := Parse(expression, "UTC")
		if err != nil && strings.Contains(err.Error(), "no year") {
			continue
		}
		if readable := err == nil && !ours.extended; readable != (theirErr == nil) {
			t.Fatalf("%q: got %v and level %d, but the older parser %v", expression, err, Level(cron.Spec{Schedule: expression}), theirErr)
		}
		if corrected := strings.HasPrefix(words[3], "*/") || strings.HasPrefix(words[5], "*/"); theirErr != nil || corrected {
			continue
		}
		at := time.Unix(1.7e9+random.Int64N(1e8), 0)
		if got, want := ours.First(op.WallOf(at)).At.Time(), theirs.Next(at); !want.IsZero() && !got.Equal(want) {
			t.Fatalf("%q after %v: got %v, want %v", expression, at, got, want)
		}
		compared++
	}
	if compared < 1000 {
		t.Errorf("only %d expressions were compared", compared)
	}
}

func TestAWildcardHourKeepsItsPaceAllYear(t *testing.T) {
	for _, zone := range []string{"America/New_York", "America/Havana", "Europe/Dublin", "Antarctica/Troll", "Pacific/Chatham", "Australia/Lord_Howe"} {
		s := mustParse(t, "10,40 * * * *", zone)
		last := s.First(wall(t, "2050-01-01T00:00Z"))
		for range 366 * 48 {
			next := s.Next(last)
			if next.At != last.At.Add(30*time.Minute) {
				t.Fatalf("in %s, %v follows %v", zone, next.At.Time(), last.At.Time())
			}
			last = next
		}
	}
}

func TestAMisplannedOccurrenceNeverRuns(t *testing.T) {
	friday := wall(t, "2024-01-05T00:00Z")
	entry := cron.Entry{Spec: cron.Spec{Missed: cron.All, Grace: time.Minute}, Next: cron.Occurrence{At: friday, Local: friday}}
	for _, now := range []op.Wall{friday.Add(-time.Hour), friday, friday.Add(time.Hour)} {
		fire := mustParse(t, "0 0 */2 * 1", "UTC").Plan(entry, now)
		if len(fire.Runs) > 0 || fire.Skipped > 0 || fire.Next.At != wall(t, "2024-01-15T00:00Z") {
			t.Errorf("at %v the plan is %+v", now.Time(), fire)
		}
	}
}

func FuzzExpression(f *testing.F) {
	for _, seed := range []string{"0 9, 17 L * SAT-SUN", "*/5 1-3/2 ? jan 7", "@every 1d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, expression string) {
		if s, err := Parse(expression, "America/New_York"); err == nil {
			if start := wall(t, "2024-11-03T05:30Z"); s.First(start).At <= start {
				t.Errorf("%q does not move on", expression)
			}
		}
	})
}
