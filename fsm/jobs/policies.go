package jobs

import (
	"fmt"
	"iter"
	"math"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// policyState is a queue's policy with all that enforces it. The queue need not be known.
// Get it with GetMut before changing it: that makes a copy if a clone of the state still shares it.
type policyState struct {
	queue string
	Policy

	bucket      bucket
	awaitsToken bool   // the bucket was emptied, and nobody has yet been told of its next token
	order       *order // nil without groups and priorities

	timer op.Elapsed // its time in State.policyTimers, or Never
}

// IsoCopy is called by the tree of policies when it copies a shared node.
func (p *policyState) IsoCopy() *policyState {
	c := *p
	if p.order != nil {
		c.order = p.order.clone()
	}
	return &c
}

// noPolicy is the policy of a queue without one.
var noPolicy Policy

func (s *State) policyOf(queue string) *Policy {
	if p, found := s.policies.Get(queue); found {
		return &p.Policy
	}
	return &noPolicy
}

// orderedPolicy returns a queue's policy for changing, if it has an order.
func (s *State) orderedPolicy(queue string) *policyState {
	if p, found := s.policies.GetMut(queue); found && p.order != nil {
		return p
	}
	return nil
}

func (p *policyState) tokens(now op.Elapsed) int64 {
	if p.Rate.Count == 0 {
		return math.MaxInt64
	}
	return p.bucket.tokens(now, p.Rate, p.Burst)
}

// allowed returns how many of a queue's waiting jobs its policy lets start now. Where groups
// have limits it counts one job for each group that is ready, so there may be more.
func (s *State) allowed(queue string, jobs int) int {
	p, found := s.policies.Get(queue)
	switch {
	case !found:
		return jobs
	case p.GroupConcurrency > 0 || p.GroupRate.Count > 0:
		jobs = min(jobs, p.order.ready.Len())
	case p.order != nil:
		jobs = min(jobs, p.order.members.Len())
	}
	return int(min(int64(jobs), p.tokens(s.now)))
}

// charge takes a token and a turn for a job that is handed out.
func (s *State) charge(tx *op.Tx, r *Reservation) {
	p, found := s.policies.GetMut(r.Queue)
	if !found {
		return
	}
	if p.Rate.Count > 0 {
		p.bucket = p.bucket.take(tx.Elapsed, p.Rate, p.Burst)
		p.awaitsToken = p.bucket.due > tx.Elapsed
	}
	if p.GroupBy != "" {
		job := r.Job.Unpack()
		p.served(tx.Elapsed, p.groupOf(&job))
	}
	s.setTimer(p)
}

// setTimer asks for an entry when the next token that anyone lacks is due.
func (s *State) setTimer(p *policyState) {
	next := op.Elapsed(op.Never)
	if p.awaitsToken {
		next = p.bucket.due
	}
	if p.order != nil {
		if first, found := p.order.byRest.Min(); found {
			next = min(next, first.At)
		}
	}
	if next == p.timer {
		return
	}
	s.policyTimers.Delete(ordered.Expiry{At: p.timer, Name: p.queue})
	p.timer = next
	if next != op.Never {
		s.policyTimers.Set(ordered.Expiry{At: next, Name: p.queue})
	}
}

// announceTokens wakes the queues that have a token again.
func (s *State) announceTokens(tx *op.Tx) {
	for ; !tx.Exhausted(); tx.Spend(1) {
		first, found := s.policyTimers.Min()
		if !found || first.At > tx.Elapsed {
			return
		}
		p, _ := s.policies.GetMut(first.Name)
		p.awaitsToken = p.awaitsToken && p.bucket.due > tx.Elapsed
		if p.order != nil {
			p.endRests(tx)
		}
		s.setTimer(p)
		s.wake(tx, p.queue)
	}
}

// forgetFlushedJobs follows a [Flush]. Policies stay, and so do the tokens that they have used.
func (s *State) forgetFlushedJobs() {
	for _, queue := range s.policies.Keys() {
		if p := s.orderedPolicy(queue); p != nil {
			p.order.dropMembers()
			p.order.running = newTally()
		}
	}
}

// SetPolicy makes or replaces the policy of a queue, which need not be known. It applies to the jobs
// that wait and those that run. Sorting a long queue into groups takes several entries, during which
// the jobs that have been sorted are handed out; see [State.Sorting].
type SetPolicy struct {
	Queue  string
	Policy Policy
}

// Fields implements [codec.Value].
func (sp *SetPolicy) Fields(c *codec.Codec) {
	codec.String(c, &sp.Queue)
	sp.Policy.Fields(c)
}

// Check returns the error that Apply would.
func (sp *SetPolicy) Check() error {
	if !ValidQueue(sp.Queue) {
		return fmt.Errorf("%w: no queue can have that name", ErrBadPolicy)
	}
	return sp.Policy.Check()
}

// Apply implements [op.Op].
func (sp *SetPolicy) Apply(s *State, tx *op.Tx) (op.None, error) {
	if err := sp.Check(); err != nil {
		return op.None{}, err
	}
	p, replaced := s.policies.GetMut(sp.Queue)
	if !replaced {
		p = &policyState{queue: sp.Queue, bucket: fullBucket, timer: op.Never}
		s.policies.Set(p.queue, p)
	}
	s.now = tx.Elapsed
	s.changePolicy(tx, p, sp.Policy)
	return op.None{}, nil
}

func (s *State) changePolicy(tx *op.Tx, p *policyState, policy Policy) {
	old, tokens := p.Policy, p.tokens(tx.Elapsed)
	p.Policy = policy
	if old.Rate != p.Rate || old.Burst != p.Burst {
		p.carryOver(tx.Elapsed, tokens)
	}
	if old.GroupBy != p.GroupBy || old.GroupConcurrency != p.GroupConcurrency || old.GroupRate != p.GroupRate || old.Priorities != p.Priorities {
		s.reorder(tx, p, old.GroupBy == p.GroupBy && p.GroupRate.Count > 0)
	}
	if old.RescueAfter != p.RescueAfter {
		s.rewatchQueue(tx, p.queue)
	}
	s.setTimer(p)
	s.runDeferred(tx)
	s.wake(tx, p.queue)
}

// carryOver gives a bucket whose rate has changed the tokens that it had, so that a change is no refill.
func (p *policyState) carryOver(now op.Elapsed, tokens int64) {
	switch interval := p.Rate.interval(); {
	case interval == 0 || tokens >= max(p.Burst, 1):
		p.bucket = fullBucket
	case tokens == 0:
		p.bucket.due = min(p.bucket.due, now.Add(interval))
	default:
		p.bucket.due = now - op.Elapsed(tokens-1)*op.Elapsed(interval)
	}
	p.awaitsToken = p.bucket.due > now
}

// reorder starts a new order. The running jobs are counted at once, so that its limits hold from the start.
// Groups that stay the same keep their rests, so that a change of their rate is no refill.
func (s *State) reorder(tx *op.Tx, p *policyState, keepRests bool) {
	old := p.order
	p.order = nil
	if p.GroupBy == "" && !p.Priorities {
		return
	}
	p.order = newOrder()
	if old != nil && keepRests {
		p.order.resting, p.order.byRest = old.resting, old.byRest
	}
	for r := range s.reservedFrom(p.queue) {
		tx.Spend(1)
		p.countRunning(r, 1)
	}
	p.order.sorting = true
	s.unsortedQueues.push(p.queue)
}

// RemovePolicy ends the policy of a queue. Its result is whether there was one.
type RemovePolicy struct{ Queue string }

// Fields implements [codec.Value].
func (rp *RemovePolicy) Fields(c *codec.Codec) { codec.String(c, &rp.Queue) }

// Apply implements [op.Op].
func (rp *RemovePolicy) Apply(s *State, tx *op.Tx) (bool, error) {
	p, found := s.policies.GetMut(rp.Queue)
	if found {
		s.changePolicy(tx, p, Policy{})
		s.policies.Delete(rp.Queue)
	}
	return found, nil
}

// Policy looks up the policy of a queue. The caller must not change its OnError.
func (s *State) Policy(queue string) (Policy, bool) {
	p := s.policyOf(queue)
	return *p, p != &noPolicy
}

// Sorting reports whether some of a queue's jobs have yet to be sorted by its policy.
func (s *State) Sorting(queue string) bool {
	p, found := s.policies.Get(queue)
	return found && p.order != nil && p.order.sorting
}

// PolicyCount returns the number of policies.
func (s *State) PolicyCount() int { return s.policies.Len() }

// Policies lists a page of policies by queue.
func (s *State) Policies(page ordered.Page) iter.Seq2[string, Policy] {
	return func(yield func(string, Policy) bool) {
		ordered.Names(s.policies, page)(func(queue string, p *policyState) bool { return yield(queue, p.Policy) })
	}
}
