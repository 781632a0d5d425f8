package schedule

import (
	"strconv"

	"trivet/fsm/codec"
	"trivet/fsm/imported"
	"trivet/fsm/op"
)

// Import takes in the rules and then the jobs of another server, except those that
// an earlier import took. It replaces only what an import put there, never what a
// client did. Its result has an outcome for each, rules first.
type Import struct {
	Rules []SetRule
	Jobs  []SetJob
}

// Fields implements [codec.Value].
func (im *Import) Fields(c *codec.Codec) {
	codec.Values(c, &im.Rules)
	codec.Values(c, &im.Jobs)
}

// Apply implements [op.Op].
func (im *Import) Apply(s *State, tx *op.Tx) ([]imported.Outcome, error) {
	outcomes := make([]imported.Outcome, 0, len(im.Rules)+len(im.Jobs))
	take := func(mark imported.Mark, outcome imported.Outcome, set op.Op[State, op.None]) {
		outcomes = append(outcomes, outcome)
		if outcome != imported.Conflict {
			s.imported.Add(mark)
		}
		if outcome == imported.Taken {
			_, _ = set.Apply(s, tx) // neither kind can fail
		}
	}
	for _, rule := range im.Rules {
		mark, outcome := s.checkImportedRule(rule)
		take(mark, outcome, &rule)
	}
	for _, job := range im.Jobs {
		mark, outcome := s.checkImportedJob(job)
		take(mark, outcome, &job)
	}
	return outcomes, nil
}

// Preview returns what Apply would, for records whose ids all differ, and changes nothing.
func (im *Import) Preview(s *State) []imported.Outcome {
	outcomes := make([]imported.Outcome, len(im.Rules)+len(im.Jobs))
	for i, rule := range im.Rules {
		_, outcomes[i] = s.checkImportedRule(rule)
	}
	for i, job := range im.Jobs {
		_, outcomes[len(im.Rules)+i] = s.checkImportedJob(job)
	}
	return outcomes
}

func (s *State) checkImportedRule(rule SetRule) (imported.Mark, imported.Outcome) {
	markOf := func(pattern string, runner Runner) imported.Mark {
		return imported.MarkOf(append([]string{"rule", rule.ID, pattern, string(runner.Kind)}, runner.Args...)...)
	}
	mark := markOf(rule.Pattern, rule.Runner)
	old, exists := s.Rule(rule.ID)
	return mark, s.importOutcome(mark, markOf(old.Pattern, old.Runner), exists)
}

func (s *State) checkImportedJob(job SetJob) (imported.Mark, imported.Outcome) {
	markOf := func(at op.Wall) imported.Mark {
		return imported.MarkOf("job", job.ID, strconv.FormatInt(int64(at), 10))
	}
	mark := markOf(job.At)
	old, exists := s.Job(job.ID)
	return mark, s.importOutcome(mark, markOf(old.At), exists)
}

// importOutcome decides on a record, given the mark of the one that has its id, if one exists.
func (s *State) importOutcome(mark, old imported.Mark, exists bool) imported.Outcome {
	switch {
	case s.imported.Has(mark), exists && old == mark:
		return imported.Repeated
	case exists && !s.imported.Has(old):
		return imported.Conflict
	default:
		return imported.Taken
	}
}

// ForgetImports frees what tells a repeated [Import] from a new one. Its result is how many records that covered.
type ForgetImports struct{}

// Fields implements [codec.Value].
func (*ForgetImports) Fields(*codec.Codec) {}

// Apply implements [op.Op].
func (*ForgetImports) Apply(s *State, _ *op.Tx) (int, error) { return s.imported.Forget(), nil }
