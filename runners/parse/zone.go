package parse

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // for machines that have none
)

var (
	zoneWord = regexp.MustCompile(`[a-z]+`)
	// zoneSpellings has the words in zones' names that are not simply capitalised.
	zoneSpellings = []string{"UTC", "GMT", "US", "au", "es", "of", "McMurdo", "DumontDUrville"}
)

// Zone reads an IANA name, such as Europe/Paris. The result's String is the name as IANA spells it.
func Zone(name string) (*time.Location, error) {
	name = strings.ReplaceAll(tidy(name), " ", "_")
	lower := strings.ToLower(name)
	if lower == "z" || lower == "utc" {
		return time.UTC, nil
	}
	capitalised := zoneWord.ReplaceAllStringFunc(lower, func(word string) string {
		if spelled, err := Choice(word, zoneSpellings...); err == nil {
			return spelled
		}
		return strings.ToUpper(word[:1]) + word[1:]
	})
	// These two names mean whatever the machine is set to.
	if lower != "local" && lower != "localtime" {
		for _, spelling := range []string{name, capitalised, strings.ToUpper(name)} {
			if zone, err := time.LoadLocation(spelling); err == nil {
				return zone, nil
			}
		}
	}
	return nil, fmt.Errorf("%.64q: unknown zone; expected a name such as Europe/Paris or UTC", name)
}

// Moments returns, in order, the moments at which a zone's clocks show what UTC's do
// at shown. There is none if a clock change skips that time, and two if one repeats it.
func Moments(shown time.Time, zone *time.Location) []time.Time {
	// No zone is a day from UTC, or changes twice within two days.
	var moments []time.Time
	for _, offset := range slices.Compact([]time.Duration{Offset(shown.Add(-day), zone), Offset(shown.Add(day), zone)}) {
		if at := shown.Add(-offset); Offset(at, zone) == offset {
			moments = append(moments, at)
		}
	}
	return moments
}

// Offset returns how far a zone's clocks are ahead of UTC at a moment.
func Offset(at time.Time, zone *time.Location) time.Duration {
	_, seconds := at.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}
