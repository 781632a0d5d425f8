package jobs

import (
	"errors"
	"fmt"
	"math/bits"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/codec"
)

const (
	// MaxPriority goes first, and 1 last.
	MaxPriority = 9
	// DefaultPriority is that of a job without one.
	DefaultPriority = 5

	maxPolicySpan   = 366 * 24 * time.Hour
	maxPerSecond    = 1_000_000
	maxErrorRules   = 100
	maxGroupByBytes = 200
	perMille        = 1000
)

// ErrBadPolicy is wrapped by every error of [Policy.Check].
var ErrBadPolicy = errors.New("bad policy")

// Policy changes how a queue hands out its jobs, and what follows their failures. A zero field is off.
// It has no floats, whose arithmetic differs between processors.
type Policy struct {
	Rate  Rate
	Burst int64 // 0 for 1

	GroupBy          string // "jobtype", or a path that starts with "custom." or "args."
	GroupConcurrency int64
	GroupRate        Rate
	Priorities       bool

	Backoff       Backoff
	OnError       []ErrorRule // in order of ErrType
	RescueAfter   time.Duration
	ReleaseUnique bool
}

// Fields implements [codec.Value].
func (p *Policy) Fields(c *codec.Codec) {
	p.Rate.Fields(c)
	codec.Int(c, &p.Burst)
	codec.String(c, &p.GroupBy)
	codec.Int(c, &p.GroupConcurrency)
	p.GroupRate.Fields(c)
	codec.Bool(c, &p.Priorities)
	codec.Int(c, &p.Backoff.Base)
	codec.Int(c, &p.Backoff.Max)
	codec.Int(c, &p.Backoff.FactorPerMille)
	codec.Int(c, &p.Backoff.JitterPerMille)
	codec.Values(c, &p.OnError)
	codec.Int(c, &p.RescueAfter)
	codec.Bool(c, &p.ReleaseUnique)
}

// Equal reports whether two policies are the same.
func (p Policy) Equal(other Policy) bool {
	sameRules := slices.Equal(p.OnError, other.OnError)
	p.OnError, other.OnError = nil, nil
	return sameRules && reflect.DeepEqual(p, other)
}

// Check returns an error if the policy is not valid. The error names the key at fault as people write it.
func (p Policy) Check() error {
	b := p.Backoff
	_, rulesRequeue := p.ruleFor(requeued.ErrType)
	for _, rule := range []struct {
		holds bool
		says  string
	}{
		{p.Rate.valid(), "rate must be at most 1000000/s, and at least 1 in 366 days"},
		{p.Burst == 0 || p.Rate.Count > 0, "burst needs a rate"},
		{p.Burst >= 0 && (p.Burst == 0 || p.Burst <= int64(maxPolicySpan/max(1, p.Rate.interval()))), "burst must be from 1 to what the rate gives in 366 days"},
		{validGroupBy(p.GroupBy), `group_by must be "jobtype", or a path such as "custom.tenant" or "args.0"`},
		{p.GroupConcurrency >= 0, "group_concurrency must not be negative"},
		{p.GroupRate.valid(), "group_rate must be at most 1000000/s, and at least 1 in 366 days"},
		{p.GroupBy != "" || p.GroupConcurrency == 0, "group_concurrency needs group_by; a throttle limits a whole queue"},
		{p.GroupBy != "" || p.GroupRate.Count == 0, "group_rate needs group_by; rate limits a whole queue"},
		{b == Backoff{} || 0 < b.Base && b.Base <= maxPolicySpan, "backoff.base must be above 0, and at most 366 days"},
		{b.Max == 0 || b.Base <= b.Max && b.Max <= maxPolicySpan, "backoff.max must be from base to 366 days"},
		{b == Backoff{} || perMille <= b.FactorPerMille && b.FactorPerMille <= 1000*perMille, "backoff.factor must be from 1 to 1000"},
		{0 <= b.JitterPerMille && b.JitterPerMille <= perMille, "backoff.jitter must be from 0 to 1"},
		{validErrorRules(p.OnError), "on_error may name up to 100 errtypes of 1 to 100 bytes, and snooze for up to 366 days"},
		{!rulesRequeue, "on_error cannot name Requeued: an operator's requeue is no failure"},
		{p.RescueAfter == 0 || time.Second <= p.RescueAfter && p.RescueAfter <= MaxReserveSeconds*time.Second, "rescue_after must be from 1s to 24h"},
	} {
		if !rule.holds {
			return fmt.Errorf("%w: %s", ErrBadPolicy, rule.says)
		}
	}
	return nil
}

func validGroupBy(path string) bool {
	steps := strings.Split(path, ".")
	switch {
	case path == "" || path == "jobtype":
		return true
	case len(path) > maxGroupByBytes || len(steps) < 2 || slices.Contains(steps, ""):
		return false
	case steps[0] == "args":
		_, err := strconv.ParseUint(steps[1], 10, 31)
		return err == nil
	default:
		return steps[0] == "custom"
	}
}

// Backoff makes retry n, counted from 0, wait Base × Factor^n, give or take Jitter, and at most Max.
type Backoff struct {
	Base, Max                      time.Duration
	FactorPerMille, JitterPerMille int64
}

func (b Backoff) delay(retryCount int64, random uint64) time.Duration {
	const maxRounds = 1000 // bounds the work for a factor that is barely above 1
	limit := b.Max
	if limit == 0 {
		limit = maxPolicySpan
	}
	delay := b.Base
	for round := min(retryCount, maxRounds); round > 0 && delay < limit; round-- {
		delay = scale(delay, b.FactorPerMille, limit)
	}
	return scale(delay, perMille-b.JitterPerMille+int64(random%uint64(2*b.JitterPerMille+1)), limit)
}

func scale(d time.Duration, byPerMille int64, limit time.Duration) time.Duration {
	high, low := bits.Mul64(uint64(d), uint64(byPerMille))
	if high >= perMille {
		return limit
	}
	scaled, _ := bits.Div64(high, low, perMille)
	return time.Duration(min(scaled, uint64(limit)))
}

// ErrorAction is what an [ErrorRule] does in place of a retry.
type ErrorAction uint8

// The actions.
const (
	SendToDead ErrorAction = iota
	DiscardJob
	Snooze // schedule it after Delay, with no failure counted and no retry used
)

// ErrorRule acts on each failure with one errtype, be it a [Fail] or one that the cluster finds itself.
type ErrorRule struct {
	ErrType string
	Action  ErrorAction
	Delay   time.Duration
}

// Fields implements [codec.Value].
func (r *ErrorRule) Fields(c *codec.Codec) {
	codec.String(c, &r.ErrType)
	codec.Uint(c, &r.Action)
	codec.Int(c, &r.Delay)
}

func validErrorRules(rules []ErrorRule) bool {
	const maxErrTypeBytes = 100
	previous := ""
	for _, r := range rules {
		if r.ErrType <= previous || len(r.ErrType) > maxErrTypeBytes || r.Action > Snooze || r.Delay < 0 || r.Delay > maxPolicySpan || (r.Action == Snooze) != (r.Delay > 0) {
			return false
		}
		previous = r.ErrType
	}
	return len(rules) <= maxErrorRules
}

func (p *Policy) ruleFor(errType string) (ErrorRule, bool) {
	at, found := slices.BinarySearchFunc(p.OnError, errType, func(r ErrorRule, errType string) int { return strings.Compare(r.ErrType, errType) })
	if !found {
		return ErrorRule{}, false
	}
	return p.OnError[at], true
}
