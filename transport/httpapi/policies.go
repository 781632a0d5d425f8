package httpapi

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

const (
	// maxSortWait is how long setting a policy waits for it to cover all waiting jobs. Clients give up after 10 s.
	maxSortWait = 8 * time.Second
	sortPoll    = 20 * time.Millisecond
)

var errNoPolicy = errors.New("this queue has no policy")

func listPolicies(r *request) (apijson.Page[apijson.QueuePolicy], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.QueuePolicy]{}, err
	}
	return pageOfNames(p, state.Jobs.Policies(names), state.Jobs.PolicyCount(), func(queue string, policy jobs.Policy) apijson.QueuePolicy {
		return apijson.QueuePolicy{Queue: queue, Ref: apijson.Ref(queue), Policy: apijson.DescribePolicy(policy)}
	}), nil
}

func getPolicy(r *request) (apijson.Policy, error) {
	queue := r.name("queue")
	state, err := r.read()
	if err != nil {
		return apijson.Policy{}, err
	}
	policy, found := state.Jobs.Policy(queue)
	if !found {
		return apijson.Policy{}, errNoPolicy
	}
	return apijson.DescribePolicy(policy), nil
}

// storedPolicy checks a policy. A missing one is more likely a slip than a wish to turn every key off.
func storedPolicy(queue string, wanted *apijson.Policy) (jobs.Policy, error) {
	if wanted == nil {
		return jobs.Policy{}, errors.New(`give the policy as an object, such as {"rate":"100/s"}; DELETE removes one`)
	}
	policy, err := wanted.Stored()
	return policy, cmp.Or(jobjson.CheckQueue(queue), err)
}

func setPolicy(r *request) (apijson.Policy, error) {
	var wanted *apijson.Policy
	r.body(&wanted)
	queue := r.name("queue")
	policy, err := storedPolicy(queue, wanted)
	r.require(err == nil, "%w", err)
	if _, err := write(r, &jobs.SetPolicy{Queue: queue, Policy: policy}); err != nil {
		return apijson.Policy{}, err
	}
	for began := time.Now(); r.sorting(queue) && time.Since(began) < maxSortWait && r.Context().Err() == nil; {
		time.Sleep(sortPoll)
	}
	return apijson.DescribePolicy(policy), nil
}

func (r *request) sorting(queue string) (sorting bool) {
	r.node.Peek(func(m *fsm.Machine) { sorting = m.Jobs.Sorting(queue) })
	return sorting
}

func removePolicy(r *request) (apijson.Outcome, error) {
	removed, err := write(r, &jobs.RemovePolicy{Queue: r.name("queue")})
	if err == nil && !removed {
		err = errNoPolicy
	}
	return done(removed, err)
}

func listGroups(r *request) (apijson.Page[apijson.Group], error) {
	queue, limit := r.name("queue"), r.count("limit", defaultPageItems, apijson.MaxPageItems)
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Group]{}, err
	}
	groups := slices.SortedFunc(state.Jobs.Groups(queue), func(a, b jobs.GroupInfo) int {
		return cmp.Or(cmp.Compare(b.Size, a.Size), strings.Compare(a.Name, b.Name))
	})
	page := apijson.Page[apijson.Group]{Items: []apijson.Group{}, Total: len(groups)}
	for _, g := range groups[:min(limit, len(groups))] {
		page.Items = append(page.Items, apijson.Group{Name: g.Name, Size: g.Size, Busy: g.Busy, WaitingFor: unlessTurn(g.Obstacle)})
	}
	return page, nil
}

// unlessTurn names what holds up a queue or a group, if anything does.
func unlessTurn(obstacle jobs.Obstacle) string {
	if obstacle == jobs.ByTurn {
		return ""
	}
	return obstacleNames[obstacle]
}
