package jobs_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
)

// The model's clock moves in ticks, which are longer than jobs.RateSlack, and its rates are whole ticks a token.
const tick = 100 * time.Millisecond

type modelJob struct {
	jid, tenant, jobType string
	priority             int64
	serial               int
}

// policyModel is FETCH under a policy, written with lists and counters and no thought of speed.
type policyModel struct {
	policy  jobs.Policy
	waiting []modelJob
	running []modelJob
	turns   []string       // the groups with waiting jobs, next first
	credit  int            // ticks that the queue has saved up
	rests   map[string]int // ticks until a group has a token
}

func ticksPerToken(rate jobs.Rate) int {
	return int(rate.Per / tick / time.Duration(max(rate.Count, 1)))
}

func (m *policyModel) groupOf(job modelJob) string {
	return map[string]string{"jobtype": job.jobType, "custom.tenant": job.tenant, "args.0": job.tenant}[m.policy.GroupBy]
}

func (m *policyModel) in(list []modelJob, group string) []modelJob {
	return slices.DeleteFunc(slices.Clone(list), func(job modelJob) bool { return m.groupOf(job) != group })
}

func (m *policyModel) capacity() int {
	return int(max(m.policy.Burst, 1)) * ticksPerToken(m.policy.Rate)
}

func (m *policyModel) add(job modelJob) {
	m.waiting = append(m.waiting, job)
	slices.SortFunc(m.waiting, func(a, b modelJob) int { return cmp.Compare(a.serial, b.serial) })
	m.updateTurns()
}

func (m *policyModel) updateTurns() {
	m.turns = slices.DeleteFunc(m.turns, func(group string) bool { return len(m.in(m.waiting, group)) == 0 })
	for _, job := range m.waiting {
		if !slices.Contains(m.turns, m.groupOf(job)) {
			m.turns = append(m.turns, m.groupOf(job))
		}
	}
}

func (m *policyModel) next() (job modelJob, found bool) {
	if m.credit < ticksPerToken(m.policy.Rate) {
		return job, false
	}
	for _, group := range m.turns {
		if limit := int(m.policy.GroupConcurrency); m.rests[group] > 0 || limit > 0 && len(m.in(m.running, group)) >= limit {
			continue
		}
		members := m.in(m.waiting, group)
		if m.policy.Priorities {
			slices.SortStableFunc(members, func(a, b modelJob) int { return cmp.Compare(cmp.Or(b.priority, 5), cmp.Or(a.priority, 5)) })
		}
		return members[0], true
	}
	return job, false
}

func (m *policyModel) remove(job modelJob) {
	m.waiting = slices.DeleteFunc(m.waiting, func(other modelJob) bool { return other == job })
	m.updateTurns()
}

func (m *policyModel) start(job modelJob) {
	group := m.groupOf(job)
	m.credit -= ticksPerToken(m.policy.Rate)
	m.rests[group] = ticksPerToken(m.policy.GroupRate)
	m.turns = slices.DeleteFunc(m.turns, func(other string) bool { return other == group })
	m.running = append(m.running, job)
	m.remove(job)
}

func (m *policyModel) set(policy jobs.Policy) {
	old := m.policy
	m.policy = policy
	if old.GroupBy != policy.GroupBy {
		clear(m.rests)
	}
	for group, rest := range m.rests {
		m.rests[group] = min(rest, ticksPerToken(policy.GroupRate))
	}
	if old.GroupBy != policy.GroupBy || old.GroupRate != policy.GroupRate || old.GroupConcurrency != policy.GroupConcurrency || old.Priorities != policy.Priorities {
		m.turns = nil
	}
	m.updateTurns()
}

func drawRate(t *rapid.T, name string) jobs.Rate {
	return rapid.SampledFrom([]jobs.Rate{{}, {}, {Count: 10, Per: time.Second}, {Count: 2, Per: 6 * tick}}).Draw(t, name)
}

func TestFetchFollowsItsPolicyAsTheModelDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, m := fsmtest.New(t), &policyModel{rests: map[string]int{}}
		r.SkipTwin = rapid.IntRange(0, 3).Draw(t, "skip the twin") > 0
		rate, burst := drawRate(t, "rate"), int64(0)
		if rate.Count > 0 {
			burst = rapid.Int64Range(0, 3).Draw(t, "burst")
		}
		setPolicy := func(t *rapid.T) {
			policy := jobs.Policy{Rate: rate, Burst: burst, Priorities: rapid.Bool().Draw(t, "priorities")}
			policy.GroupBy = rapid.SampledFrom([]string{"custom.tenant", "args.0", "jobtype", ""}).Draw(t, "group by")
			if policy.GroupBy != "" {
				policy.GroupConcurrency, policy.GroupRate = rapid.Int64Range(0, 2).Draw(t, "concurrency"), drawRate(t, "group rate")
			}
			fsmtest.Must(r, 0, &jobs.SetPolicy{Queue: "q", Policy: policy})
			m.set(policy)
		}
		setPolicy(t)
		m.credit = m.capacity()
		held, serial := map[string]*jobs.Reservation{}, 0
		endOne := func(t *rapid.T) (modelJob, *jobs.Reservation) {
			if len(m.running) == 0 {
				t.Skip()
			}
			at := rapid.IntRange(0, len(m.running)-1).Draw(t, "running job")
			job := m.running[at]
			m.running = slices.Delete(m.running, at, at+1)
			return job, held[job.jid]
		}
		pushSome := func(t *rapid.T) {
			for range rapid.IntRange(1, 3).Draw(t, "jobs") {
				serial++
				job := modelJob{
					jid: fmt.Sprint(serial), serial: serial, priority: rapid.SampledFrom([]int64{0, 1, 9}).Draw(t, "priority"),
					tenant: rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "tenant"), jobType: rapid.SampledFrom([]string{"T", "U"}).Draw(t, "type"),
				}
				stored := jobs.Job{Queue: "q", JID: job.jid, Type: job.jobType, Args: "[]", Priority: job.priority}
				if job.tenant != "" {
					stored.Args, stored.Custom = `["`+job.tenant+`",1]`, `{"x":[],"tenant":"`+job.tenant+`"}`
				}
				push(r, stored)
				m.add(job)
			}
		}
		fetchOne := func(t *rapid.T) {
			want, found := m.next()
			got := fetch(r, "q")
			if (got != nil) != found || found && got.JID != want.jid {
				t.Fatalf("got %+v, want %+v", got, want)
			}
			if found {
				held[want.jid] = got
				m.start(want)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"push": pushSome, "fetch": fetchOne, "fetch again": fetchOne, "set the policy": setPolicy,
			"ack": func(t *rapid.T) {
				job, _ := endOne(t)
				fsmtest.Must(r, 0, &jobs.Ack{JID: job.jid})
			},
			"hand back": func(t *rapid.T) {
				job, reservation := endOne(t)
				fsmtest.Must(r, 0, reservation.Return())
				m.add(job)
			},
			"cancel": func(t *rapid.T) {
				if len(m.waiting) == 0 {
					t.Skip()
				}
				job := rapid.SampledFrom(m.waiting).Draw(t, "waiting job")
				fsmtest.Must(r, 0, r.Jobs.Locate(job.jid)[0].Cancel())
				m.remove(job)
			},
			// The real bucket keeps the lateness of its last token for RateSlack. That never reaches a tick.
			"wait": func(t *rapid.T) {
				ticks := rapid.IntRange(1, 4).Draw(t, "ticks")
				r.Wait(time.Duration(ticks) * tick)
				m.credit = min(m.credit+ticks, m.capacity())
				for group := range m.rests {
					m.rests[group] -= ticks
				}
			},
			"": func(t *rapid.T) {
				_, found := m.next()
				if available := r.Jobs.Available("q"); (available > 0) != found {
					t.Fatalf("%d jobs are available, and the model has one: %v", available, found)
				}
			},
		})
	})
}
