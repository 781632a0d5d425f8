package schedule

import (
	"errors"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// ErrForeignRule means that the rule with the given id reaches outside the sender's namespace.
var ErrForeignRule = errors.New("the rule is outside the namespace")

// CheckNamespace refuses to let a namespace replace or remove a rule that is not its own.
func (s *State) CheckNamespace(namespace, ruleID string) error {
	if rule, found := s.Rule(ruleID); found && !rule.InNamespace(namespace) {
		return ErrForeignRule
	}
	return nil
}

// SetRuleWithin is a [SetRule], of any kind of runner, that must pass [State.CheckNamespace].
type SetRuleWithin struct {
	Namespace string
	SetRule
}

// Fields implements [codec.Value].
func (r *SetRuleWithin) Fields(c *codec.Codec) {
	codec.String(c, &r.Namespace)
	r.SetRule.Fields(c)
}

// Apply implements [op.Op].
func (r *SetRuleWithin) Apply(s *State, tx *op.Tx) (op.None, error) {
	if err := s.CheckNamespace(r.Namespace, r.ID); err != nil {
		return op.None{}, err
	}
	return r.SetRule.Apply(s, tx)
}

// RemoveRuleWithin is a [RemoveRule] that must pass [State.CheckNamespace].
type RemoveRuleWithin struct {
	Namespace string
	RemoveRule
}

// Fields implements [codec.Value].
func (r *RemoveRuleWithin) Fields(c *codec.Codec) {
	codec.String(c, &r.Namespace)
	r.RemoveRule.Fields(c)
}

// Apply implements [op.Op].
func (r *RemoveRuleWithin) Apply(s *State, tx *op.Tx) (op.None, error) {
	if err := s.CheckNamespace(r.Namespace, r.ID); err != nil {
		return op.None{}, err
	}
	return r.RemoveRule.Apply(s, tx)
}
