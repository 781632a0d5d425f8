package schedule

import (
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Kind names a way of running a job.
type Kind string

// The kinds of runner.
const (
	Shell  Kind = "shell"
	Direct Kind = "direct"
	HTTP   Kind = "http"
	AWF    Kind = "awf"
	AMQP   Kind = "amqp"
	Redis  Kind = "redis"

	Faktory Kind = "faktory" // enqueues a job; its arguments are the queue and the job's type
	Signal  Kind = "signal"  // its argument is the channel
)

// Runner says what to do for a job. Args may hold passwords.
// Copies of a Runner share them, so they are never modified.
type Runner struct {
	Kind Kind
	Args []string
}

// Fields implements [codec.Value].
func (r *Runner) Fields(c *codec.Codec) {
	codec.String(c, &r.Kind)
	codec.Slice(c, &r.Args, codec.String[string])
}

// Rule gives a runner to the jobs whose ids start with its pattern.
type Rule struct {
	ID      string
	Pattern string
	Runner  Runner
	// Last is the job that ended most recently under this rule, and LastFailure the
	// last that failed. They outlive those jobs, and are nil until there is one.
	Last, LastFailure *Job
}

// Fields implements [codec.Value].
func (r *Rule) Fields(c *codec.Codec) {
	codec.String(c, &r.ID)
	codec.String(c, &r.Pattern)
	r.Runner.Fields(c)
	codec.Optional(c, &r.Last)
	codec.Optional(c, &r.LastFailure)
}

func patternBefore(a, b *Rule) bool {
	return a.Pattern < b.Pattern || a.Pattern == b.Pattern && a.ID < b.ID
}

func (s *State) putRule(rule Rule) {
	old, replaced := s.rules.Set(&rule)
	if replaced {
		s.patterns.Delete(old)
	}
	s.patterns.Set(&rule)
}

// Match returns the rule with the longest pattern that jobID starts with, and
// among equals the one with the lowest id.
func (s *State) Match(jobID string) (Rule, bool) {
	// The greatest pattern not above a prefix either starts it, or shows how much
	// of that prefix any match can share. Each round shortens the prefix.
	for prefix := jobID; ; {
		// No pattern lies between prefix and prefix+"\x00".
		nearest := first(s.patterns.Descend, &Rule{Pattern: prefix + "\x00"}, func(r *Rule) bool { return r.Pattern <= prefix })
		if nearest == nil {
			return Rule{}, false
		}
		if strings.HasPrefix(prefix, nearest.Pattern) {
			return *first(s.patterns.Ascend, &Rule{Pattern: nearest.Pattern}, func(*Rule) bool { return true }), true
		}
		shared := 0
		for prefix[shared] == nearest.Pattern[shared] {
			shared++
		}
		prefix = prefix[:shared]
	}
}

// first returns the first rule that walk meets from pivot and that is wanted, or nil.
func first(walk func(*Rule, func(*Rule) bool), pivot *Rule, wanted func(*Rule) bool) (found *Rule) {
	walk(pivot, func(r *Rule) bool {
		if wanted(r) {
			found = r
		}
		return found == nil
	})
	return found
}

// SetRule adds a rule or replaces it. Triggered jobs keep the runner that they have.
type SetRule struct {
	ID      string
	Pattern string
	Runner  Runner
}

// Fields implements [codec.Value].
func (r *SetRule) Fields(c *codec.Codec) {
	codec.String(c, &r.ID)
	codec.String(c, &r.Pattern)
	r.Runner.Fields(c)
}

// Apply implements [op.Op].
func (r *SetRule) Apply(s *State, _ *op.Tx) (op.None, error) {
	rule, _ := s.Rule(r.ID)
	rule.ID, rule.Pattern, rule.Runner = r.ID, r.Pattern, r.Runner
	s.putRule(rule)
	return op.None{}, nil
}

// RemoveRule deletes a rule. Triggered jobs keep the runner that they have.
type RemoveRule struct {
	ID string
}

// Fields implements [codec.Value].
func (r *RemoveRule) Fields(c *codec.Codec) { codec.String(c, &r.ID) }

// Apply implements [op.Op].
func (r *RemoveRule) Apply(s *State, _ *op.Tx) (op.None, error) {
	old, found := s.rules.Delete(&Rule{ID: r.ID})
	if !found {
		return op.None{}, ErrNoRule
	}
	s.patterns.Delete(old)
	return op.None{}, nil
}

// InNamespace reports whether a rule's id and its pattern both start with the prefix.
func (r Rule) InNamespace(prefix string) bool {
	return strings.HasPrefix(r.ID, prefix) && strings.HasPrefix(r.Pattern, prefix)
}
