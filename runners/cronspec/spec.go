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
	// MaxRetries is the most retries that a run of a rule may have.
	MaxRetries     = 100
	defaultBackoff = time.Second
	maxSpan        = 365 * 24 * time.Hour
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
	case spec.Grace < time.Second || spec.Grace > maxSpan:
		return spec, &FieldError{"grace", errors.New("expected from a second to a year")}
	case len(spec.Job) > maxJobBytes:
		return spec, &FieldError{"job", fmt.Errorf("larger than %d KiB", maxJobBytes>>10)}
	}
	options, err := checkOptions(spec)
	if err != nil {
		return spec, err
	}
	spec.Options = options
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

func checkOptions(spec cron.Spec) (cron.Options, error) {
	o := spec.Options
	overlap, err := parse.Choice(string(cmp.Or(o.Overlap, "allow")), "allow", cron.SkipOverlap, cron.QueueOverlap)
	switch {
	case err != nil:
		return o, &FieldError{"overlap", err}
	case spec.Rule == "" && o.Retries != 0:
		return o, &FieldError{"retries", errors.New("only for a rule; a job has its own retry")}
	case spec.Rule == "" && o.Timeout != 0:
		return o, &FieldError{"timeout", errors.New("only for a rule; a job has reserve_for")}
	case o.Retries > MaxRetries:
		return o, &FieldError{"retries", fmt.Errorf("expected from 0 to %d", MaxRetries)}
	case o.Retries == 0 && o.Backoff != 0:
		return o, &FieldError{"backoff", errors.New("it needs retries")}
	case o.Backoff < 0 || o.Backoff > maxSpan:
		return o, &FieldError{"backoff", errors.New("expected up to a year")}
	case o.Timeout < 0 || o.Timeout > maxSpan:
		return o, &FieldError{"timeout", errors.New("expected up to a year")}
	}
	o.Overlap = overlap
	if overlap == "allow" {
		o.Overlap = cron.Allow
	}
	if o.Retries > 0 {
		o.Backoff = cmp.Or(o.Backoff, defaultBackoff)
	}
	return o, nil
}

// Warning says why a valid expression may not do what its writer meant, or returns "".
func Warning(expression string) string {
	var p parser
	if _, err := p.calendar(tidy(expression)); err != nil {
		return ""
	}
	return p.warning
}

// Level returns the feature level that a checked spec needs: for its options, or so that any leader can read its expression.
func Level(spec cron.Spec) op.Level {
	if schedule, _ := parseExpression(spec.Schedule); schedule.extended || spec.Options != (cron.Options{}) {
		return op.ResilienceLevel
	}
	return op.WorkflowLevel
}
