package cronspec

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/runners/parse"
)

const (
	// DefaultGrace outlasts a failover many times over, so that none misses an occurrence.
	DefaultGrace = time.Minute
	maxGrace     = 365 * 24 * time.Hour
	// maxJobBytes bounds what one step adds to the state.
	maxJobBytes = 64 << 10
)

var validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._:-]{0,127}$`)

// FieldError says which part of an entry is at fault.
type FieldError struct {
	Field string
	Cause error
}

func (e *FieldError) Error() string { return e.Field + ": " + e.Cause.Error() }

// Check returns the spec to store, with its defaults filled in, or a [*FieldError].
func Check(spec cron.Spec) (cron.Spec, error) {
	spec.Schedule = tidy(spec.Schedule)
	spec.Zone = cmp.Or(spec.Zone, "UTC")
	missed, missedErr := parse.Choice(string(cmp.Or(spec.Missed, cron.Once)), cron.Skip, cron.Once, cron.All)
	spec.Grace = cmp.Or(spec.Grace, DefaultGrace)
	switch {
	case (spec.Job == "") == (spec.Rule == ""):
		return spec, &FieldError{"job", errors.New("an entry needs either a job or a rule, and not both")}
	case !validName.MatchString(spec.Name):
		return spec, &FieldError{"name", fmt.Errorf("%.64q: expected 1 to 128 of A-Z a-z 0-9 _ and, after the first, . : -", spec.Name)}
	case missedErr != nil:
		return spec, &FieldError{"missed", fmt.Errorf("%.64q: expected skip, once or all", spec.Missed)}
	case spec.Grace < time.Second || spec.Grace > maxGrace:
		return spec, &FieldError{"grace", errors.New("expected from a second to a year")}
	case len(spec.Job) > maxJobBytes:
		return spec, &FieldError{"job", fmt.Errorf("larger than %d KiB", maxJobBytes>>10)}
	}
	if err := refuseMisleading(spec.Schedule); err != nil {
		return spec, &FieldError{"schedule", fmt.Errorf("%.64q: %w", spec.Schedule, err)}
	}
	schedule, err := Parse(spec.Schedule, spec.Zone)
	if err != nil {
		return spec, err
	}
	spec.Missed, spec.Zone = missed, schedule.zone.String()
	return spec, nil
}

// Level returns the feature level from which every node that may lead can read a checked spec's expression.
func Level(spec cron.Spec) op.Level {
	if schedule, _ := parseExpression(spec.Schedule); schedule.extended {
		return op.ResilienceLevel
	}
	return op.WorkflowLevel
}
