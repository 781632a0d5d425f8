package apijson

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/jobs"
	"trivet/runners/parse"
)

// Policy is a queue's policy, as people write it. Each field that is left out is off.
type Policy struct {
	Rate             string            `json:"rate,omitempty"` // such as "100/s"
	Burst            int64             `json:"burst,omitempty"`
	GroupBy          string            `json:"group_by,omitempty"`
	GroupConcurrency int64             `json:"group_concurrency,omitempty"`
	GroupRate        string            `json:"group_rate,omitempty"`
	Priorities       bool              `json:"priorities,omitempty"`
	Backoff          *Backoff          `json:"backoff,omitempty"`
	OnError          map[string]string `json:"on_error,omitempty"` // by errtype: dead, discard or "snooze 30s"
	RescueAfter      string            `json:"rescue_after,omitempty"`
	ReleaseUnique    bool              `json:"release_unique,omitempty"`
}

// Backoff replaces Faktory's formula for the delay of a retry.
type Backoff struct {
	Base   string  `json:"base"`
	Factor float64 `json:"factor,omitempty"` // 2 by default
	Max    string  `json:"max,omitempty"`
	Jitter float64 `json:"jitter,omitempty"`
}

// QueuePolicy is a policy in a listing.
type QueuePolicy struct {
	Queue  string `json:"queue"`
	Ref    string `json:"ref"`
	Policy Policy `json:"policy"`
}

// Group is the jobs of a queue that have one value of its policy's group_by.
type Group struct {
	Name       string `json:"group"` // empty for the jobs without the value
	Size       int    `json:"size"`
	Busy       int    `json:"busy"`
	WaitingFor string `json:"waiting_for,omitempty"` // throttle or rate
}

const defaultBackoffFactor = 2

// Stored checks the policy and returns it as it is stored. An error begins with the key at fault.
func (p Policy) Stored() (jobs.Policy, error) {
	var first error
	check := func(key string, err error) {
		if first == nil && err != nil {
			first = fmt.Errorf("%s: %w", key, err)
		}
	}
	rate := func(key, text string) jobs.Rate {
		parsed, err := parseRate(text)
		check(key, err)
		return parsed
	}
	duration := func(key, text string) time.Duration {
		parsed, err := parseSpan(text)
		check(key, err)
		return parsed
	}
	stored := jobs.Policy{
		Rate: rate("rate", p.Rate), Burst: p.Burst,
		GroupBy: p.GroupBy, GroupConcurrency: p.GroupConcurrency, GroupRate: rate("group_rate", p.GroupRate),
		Priorities: p.Priorities, RescueAfter: duration("rescue_after", p.RescueAfter), ReleaseUnique: p.ReleaseUnique,
	}
	if b := p.Backoff; b != nil {
		if b.Base == "" {
			check("backoff.base", errors.New(`is required, such as "2s"`))
		}
		stored.Backoff = jobs.Backoff{
			Base: duration("backoff.base", b.Base), Max: duration("backoff.max", b.Max),
			FactorPerMille: perMille(cmp.Or(b.Factor, defaultBackoffFactor)), JitterPerMille: perMille(b.Jitter),
		}
	}
	for _, errType := range slices.Sorted(maps.Keys(p.OnError)) {
		rule, err := parseErrorRule(errType, p.OnError[errType])
		check(fmt.Sprintf("on_error %.64q", errType), err)
		stored.OnError = append(stored.OnError, rule)
	}
	return stored, cmp.Or(first, stored.Check())
}

func perMille(number float64) int64 { return int64(math.Round(max(-1, min(number, 1e6)) * 1000)) }

// parseSpan reads a duration above 0, or "" as none.
func parseSpan(text string) (time.Duration, error) {
	if text == "" {
		return 0, nil
	}
	span, err := parse.Duration(text)
	if err == nil && span <= 0 {
		err = fmt.Errorf("%.64q must be above 0; leave it out for none", text)
	}
	return span, err
}

var rateUnits = map[string]time.Duration{
	"s": time.Second, "sec": time.Second, "second": time.Second, "m": time.Minute, "min": time.Minute, "minute": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "d": 24 * time.Hour, "day": 24 * time.Hour,
}

func parseRate(text string) (jobs.Rate, error) {
	if text == "" {
		return jobs.Rate{}, nil
	}
	countText, unit, _ := strings.Cut(text, "/")
	count, err := strconv.ParseFloat(strings.TrimSpace(countText), 64)
	unit = strings.ToLower(strings.TrimSpace(unit))
	per, known := rateUnits[unit]
	if !known {
		per, _ = parse.Duration(unit) // 0 if it is none
	}
	if valid := err == nil && 1e-6 <= count && count <= 1e12 && per > 0; !valid {
		return jobs.Rate{}, fmt.Errorf(`%.64q is no rate: write a number above 0 and a time, such as "100/s", "600/m" or "5/10s"`, text)
	}
	if count != math.Trunc(count) {
		return jobs.Rate{Count: 1, Per: time.Duration(math.Ceil(min(float64(per)/count, math.MaxInt64/2)))}, nil
	}
	return jobs.Rate{Count: int64(count), Per: per}, nil
}

var errorActions = [...]string{jobs.SendToDead: "dead", jobs.DiscardJob: "discard", jobs.Snooze: "snooze"}

func parseErrorRule(errType, text string) (rule jobs.ErrorRule, err error) {
	word, rest, _ := strings.Cut(strings.TrimSpace(text), " ")
	action, rest := slices.Index(errorActions[:], strings.ToLower(word)), strings.TrimSpace(rest)
	if action < 0 || (jobs.ErrorAction(action) == jobs.Snooze) != (rest != "") {
		return rule, fmt.Errorf(`%.64q is no action: write "dead", "discard" or "snooze 30s"`, text)
	}
	delay, err := parseSpan(rest)
	return jobs.ErrorRule{ErrType: errType, Action: jobs.ErrorAction(action), Delay: delay}, err
}

// DescribePolicy is the inverse of [Policy.Stored].
func DescribePolicy(stored jobs.Policy) Policy {
	p := Policy{
		Rate: formatRate(stored.Rate), Burst: stored.Burst,
		GroupBy: stored.GroupBy, GroupConcurrency: stored.GroupConcurrency, GroupRate: formatRate(stored.GroupRate),
		Priorities: stored.Priorities, RescueAfter: formatSpan(stored.RescueAfter), ReleaseUnique: stored.ReleaseUnique,
	}
	if b := stored.Backoff; b.Base != 0 {
		p.Backoff = &Backoff{
			Base: formatSpan(b.Base), Max: formatSpan(b.Max), Factor: float64(b.FactorPerMille) / 1000, Jitter: float64(b.JitterPerMille) / 1000,
		}
	}
	for _, rule := range stored.OnError {
		if p.OnError == nil {
			p.OnError = map[string]string{}
		}
		p.OnError[rule.ErrType] = strings.TrimSpace(errorActions[rule.Action] + " " + formatSpan(rule.Delay))
	}
	return p
}

// formatSpan writes 10m for 10m0s, and nothing for 0.
func formatSpan(span time.Duration) string {
	switch text := span.String(); {
	case span == 0:
		return ""
	case span%time.Hour == 0:
		return strings.TrimSuffix(text, "0m0s")
	case span%time.Minute == 0:
		return strings.TrimSuffix(text, "0s")
	default:
		return text
	}
}

func formatRate(rate jobs.Rate) string {
	if rate.Count == 0 {
		return ""
	}
	for _, unit := range []string{"s", "m", "h", "d"} {
		if rateUnits[unit] == rate.Per {
			return fmt.Sprintf("%d/%s", rate.Count, unit)
		}
	}
	return fmt.Sprintf("%d/%s", rate.Count, formatSpan(rate.Per))
}
