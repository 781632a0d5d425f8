package schedule

import (
	"iter"
	"strings"

	"trivet/fsm/op"
)

// Job returns the job with the given id.
func (s *State) Job(id string) (Job, bool) { return copyOf(s.jobs.Get(id)) }

// Rule returns the rule with the given id.
func (s *State) Rule(id string) (Rule, bool) { return copyOf(s.rules.Get(&Rule{ID: id})) }

func copyOf[T any](stored *T, found bool) (item T, _ bool) {
	if found {
		item = *stored
	}
	return item, found
}

// Jobs yields, in order of id, the jobs whose ids start with prefix and are not
// below from. It costs what it yields. To page, stop at the first job that does
// not fit and pass its id as the next from.
func (s *State) Jobs(prefix, from string) iter.Seq[Job] {
	return func(yield func(Job) bool) {
		s.jobs.Ascend(max(prefix, from), func(id string, job *Job) bool { return strings.HasPrefix(id, prefix) && yield(*job) })
	}
}

// Rules is [State.Jobs] for rules.
func (s *State) Rules(prefix, from string) iter.Seq[Rule] {
	return func(yield func(Rule) bool) {
		s.rules.Ascend(&Rule{ID: max(prefix, from)}, func(r *Rule) bool { return strings.HasPrefix(r.ID, prefix) && yield(*r) })
	}
}

// Upcoming yields the planned jobs, the next to fall due first.
func (s *State) Upcoming() iter.Seq[Job] {
	return func(yield func(Job) bool) {
		s.planned.Scan(func(job timed) bool { return yield(*job.Job) })
	}
}

// NextRuns returns, by rule id, the first planned job that each rule would run as
// the rules stand. It looks at no more than horizon jobs, the soonest; complete is
// false if a rule that it leaves out may have a job beyond those.
func (s *State) NextRuns(horizon int) (next map[string]Job, complete bool) {
	next = map[string]Job{}
	for job := range s.Upcoming() {
		if len(next) == s.rules.Len() {
			break
		}
		horizon--
		if horizon < 0 {
			return next, false
		}
		if rule, ok := s.RuleFor(job); ok {
			if _, seen := next[rule.ID]; !seen {
				next[rule.ID] = job
			}
		}
	}
	return next, true
}

// Counts are the sizes of the state.
type Counts struct {
	Jobs, Planned, Triggered, Executed, Failed int
	// Waiting and Running divide Triggered by whether a leader has claimed the job.
	Waiting, Running int
	Rules            int
}

// Counts takes constant time.
func (s *State) Counts() Counts {
	return Counts{
		Jobs:      s.jobs.Len(),
		Planned:   s.planned.Len(),
		Triggered: s.triggered.Len(),
		Executed:  s.finished.Len() - s.failed,
		Failed:    s.failed,
		Waiting:   s.triggered.Len() - s.claimed,
		Running:   s.claimed,
		Rules:     s.rules.Len(),
	}
}

// What a job, a rule and a mark take in memory beside their text, indexes included.
const jobBytes, ruleBytes, markBytes = 160, 150, 28

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	jobs, rules := op.Usage{Kind: "schedules", Count: s.jobs.Len()}, op.Usage{Kind: "rules", Count: s.rules.Len()}
	for id, job := range s.jobs.Scan {
		jobs.Bytes += int64(jobBytes + len(id) + len(job.Note))
	}
	for rule := range s.rules.Scan {
		rules.Bytes += int64(ruleBytes + len(rule.ID) + len(rule.Pattern))
		for _, arg := range rule.Runner.Args {
			rules.Bytes += int64(len(arg))
		}
	}
	marks := op.Usage{Kind: "marks of imported schedules", Count: s.imported.Len(), Bytes: markBytes * int64(s.imported.Len())}
	return []op.Usage{jobs, rules, marks}
}
