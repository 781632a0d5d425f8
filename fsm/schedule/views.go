package schedule

import (
	"iter"
	"strings"

	"trivet/fsm/ordered"
)

// Job returns the job with the given id.
func (s *State) Job(id string) (Job, bool) { return get(s.jobs, &Job{ID: id}) }

// Rule returns the rule with the given id.
func (s *State) Rule(id string) (Rule, bool) { return get(s.rules, &Rule{ID: id}) }

func get[T any](index ordered.Set[*T], key *T) (item T, found bool) {
	stored, found := index.Get(key)
	if found {
		item = *stored
	}
	return item, found
}

// Jobs yields, in order of id, the jobs whose ids start with prefix and are not
// below from. It costs what it yields. To page, stop at the first job that does
// not fit and pass its id as the next from.
func (s *State) Jobs(prefix, from string) iter.Seq[Job] {
	return ascend(s.jobs, &Job{ID: max(prefix, from)}, func(j *Job) bool { return strings.HasPrefix(j.ID, prefix) })
}

// Rules is [State.Jobs] for rules.
func (s *State) Rules(prefix, from string) iter.Seq[Rule] {
	return ascend(s.rules, &Rule{ID: max(prefix, from)}, func(r *Rule) bool { return strings.HasPrefix(r.ID, prefix) })
}

func ascend[T any](index ordered.Set[*T], pivot *T, within func(*T) bool) iter.Seq[T] {
	return func(yield func(T) bool) {
		index.Ascend(pivot, func(item *T) bool { return within(item) && yield(*item) })
	}
}

// Upcoming yields the planned jobs, the next to fall due first.
func (s *State) Upcoming() iter.Seq[Job] {
	return func(yield func(Job) bool) {
		s.planned.Scan(func(job *Job) bool { return yield(*job) })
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
		if horizon--; horizon < 0 {
			return next, false
		}
		if rule, ok := s.Match(job.ID); ok {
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
