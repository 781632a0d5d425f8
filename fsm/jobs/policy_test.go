package jobs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

func setPolicy(r *fsmtest.Replica, policy jobs.Policy) {
	fsmtest.Must(r, 0, &jobs.SetPolicy{Queue: "q", Policy: policy})
}

func tenantJob(jid, tenant string) jobs.Job {
	job := newJob("q", jid)
	job.Custom = `{"tenant":"` + tenant + `"}`
	return job
}

// drain fetches until the queue gives no more.
func drain(r *fsmtest.Replica) (count int) {
	for fetch(r, "q") != nil {
		count++
	}
	return count
}

func TestRateWakesWorkersWhenATokenIsDueAndNothingRefillsIt(t *testing.T) {
	r := fsmtest.New(t)
	policy := jobs.Policy{Rate: jobs.Rate{Count: 1, Per: time.Second}, Burst: 2}
	setPolicy(r, policy)
	push(r, slices.Repeat([]jobs.Job{newJob("q", "j")}, 10)...)
	equal(t, "the burst", drain(r), 2)
	equal(t, "deadline", r.Next().Elapsed, r.Stamp.Elapsed.Add(time.Second))

	r.Stamp.Term++
	r.Stamp.Wall = r.Stamp.Wall.Add(time.Hour)
	r.Restart()
	setPolicy(r, policy)
	policy.Burst = 5
	setPolicy(r, policy)
	r.Wait(time.Second - 1)
	equal(t, "after an election, a clock step and new policies", drain(r), 0)
	r.Deliveries()
	r.Wait(1)
	equal(t, "events", r.Deliveries(), []op.Delivery{{Event: jobs.Ready{Queue: "q"}}})
	equal(t, "after a second", drain(r), 1)
	r.Wait(time.Minute)
	equal(t, "after a lull", drain(r), 5)
}

func TestRateIsMetThoughEachTokenIsTakenLate(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	setPolicy(r, jobs.Policy{Rate: jobs.Rate{Count: 1000, Per: time.Second}})
	push(r, slices.Repeat([]jobs.Job{newJob("q", "j")}, 1100)...)
	fetched := drain(r)
	for range 125 {
		r.Wait(8 * time.Millisecond)
		fetched += drain(r)
	}
	equal(t, "jobs in the first second", fetched, 1001)
	r.Wait(time.Second)
	equal(t, "after a lull", drain(r), 1)
}

func TestPolicyReachesALongQueueOverSeveralEntries(t *testing.T) {
	r := fsmtest.New(t)
	push(r, append(slices.Repeat([]jobs.Job{tenantJob("hog", "hog")}, 2*manyJobs), tenantJob("small", "small"))...)
	equal(t, "before the policy", next(r, "", "q"), "hog")
	setPolicy(r, jobs.Policy{GroupBy: "custom.tenant", GroupConcurrency: 2})
	equal(t, "sorting", r.Jobs.Sorting("q"), true)
	equal(t, "while it is sorted", next(r, "", "q"), "hog")
	catchUp(r)
	equal(t, "afterwards", []string{next(r, "", "q"), next(r, "", "q")}, []string{"small", ""})
	fsmtest.Must(r, 0, &jobs.RemovePolicy{Queue: "q"})
	equal(t, "jobs without the policy", r.Jobs.Available("q"), 2*manyJobs-2)
}

func TestJobThatWaitsForItsLockOrHasExpiredUsesNoToken(t *testing.T) {
	r := fsmtest.New(t)
	setPolicy(r, jobs.Policy{Rate: jobs.Rate{Count: 1, Per: time.Minute}, GroupBy: "jobtype", Priorities: true})
	pushLocked(r, "locked")
	acquire(r, 1)
	equal(t, "refusal", submit(r, optioned("q", "expired", jobs.Options{ExpiresAt: 1})), nil)
	push(r, newJob("q", "plain"))
	run(t, r, "plain")
	r.Send(1, &fsm.Disconnect{})
	run(t, r, "")
	r.Wait(time.Minute)
	run(t, r, "locked")
}

func TestBackoffReplacesFaktorysFormula(t *testing.T) {
	for jitter, share := range map[int64]float64{0: 0, 200: 0.2} {
		r := fsmtest.New(t)
		setPolicy(r, jobs.Policy{Backoff: jobs.Backoff{Base: 2 * time.Second, FactorPerMille: 2500, Max: time.Minute, JitterPerMille: jitter}})
		push(r, newJob("q", "j"))
		exact := 0
		for _, seconds := range []float64{2, 5, 12.5, 31.25, 60, 60} {
			fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "q")})
			delay := time.Duration(only(t, r, jobs.Retries).Key.At - r.Stamp.Wall)
			if got := delay.Seconds(); got < seconds*(1-share) || got > min(seconds*(1+share), 60) {
				t.Fatalf("waits %v, want about %v s", delay, seconds)
			} else if got == seconds {
				exact++
			}
			r.Wait(delay)
		}
		equal(t, "all delays are exact", exact == 6, jitter == 0)
	}
}

func TestSnoozeUsesNoRetryAndFailsNoBatch(t *testing.T) {
	r := fsmtest.New(t)
	setPolicy(r, jobs.Policy{OnError: []jobs.ErrorRule{{ErrType: "Later", Action: jobs.Snooze, Delay: time.Minute}}})
	id := newBatch(r, "", "complete")
	job := optioned("q", "j", jobs.Options{Batch: id})
	job.Retry = 0
	equal(t, "refusal", submit(r, job), nil)
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	for range jobs.MaxAttempts + 1 {
		fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "q"), Cause: jobs.Cause{ErrType: "Later"}})
		run(t, r, "")
		r.Wait(time.Minute)
	}
	job = fetch(r, "q").Job.Unpack()
	equal(t, "failure, attempts and count", []any{job.Failure == nil, len(job.Attempts()), r.Jobs.Counters().Failed}, []any{true, jobs.MaxAttempts, uint64(0)})
}

func TestReleaseUniqueEndsUniquenessHoweverTheJobGoes(t *testing.T) {
	fail := func(r *fsmtest.Replica) { r.Send(0, &jobs.Fail{JID: next(r, "", "q")}) }
	for name, c := range map[string]struct {
		retry int64
		end   func(*fsmtest.Replica)
	}{
		"dead":      {-1, fail},
		"discarded": {0, fail},
		"expired":   {1, func(r *fsmtest.Replica) { r.Wait(time.Minute); fetch(r, "q") }},
		"deleted":   {1, func(r *fsmtest.Replica) { r.Send(0, &jobs.ChangeQueues{Change: jobs.Remove, All: true}) }},
		"cancelled": {1, func(r *fsmtest.Replica) { r.Send(0, r.Jobs.Locate("j")[0].Cancel()) }},
	} {
		for releases, want := range map[bool]error{false: jobs.ErrNotUnique, true: nil} {
			r := fsmtest.New(t)
			setPolicy(r, jobs.Policy{ReleaseUnique: releases})
			job := optioned("q", "j", jobs.Options{UniqueKey: "k", CanonicalKey: "c", UniqueFor: time.Hour, ExpiresIn: time.Minute})
			job.Retry = c.retry
			equal(t, "refusal", submit(r, job), nil)
			c.end(r)
			equal(t, fmt.Sprint(name, " with release_unique ", releases), submit(r, job), want)
		}
	}
}

func TestDeathCallbackFiresOnceForTheFirstJobThatDies(t *testing.T) {
	r := fsmtest.New(t)
	callback := newJob("callbacks", "death")
	id := fsmtest.Must(r, 0, &jobs.NewBatchWithDeath{Death: callback.Pack()})
	for _, retry := range []int64{1, -1, -1} {
		job := optioned("q", "j", jobs.Options{Batch: id})
		job.Retry = retry
		equal(t, "refusal", submit(r, job), nil)
		fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "q")})
		equal(t, "a callback is enqueued", r.Jobs.Available("callbacks"), map[int64]int{1: 0, -1: 1}[retry])
	}
	equal(t, "stage", fetch(r, "callbacks").Job.Options().Stage, jobs.Death)
	fsmtest.Must(r, 0, &jobs.Ack{JID: "death"})
	b, _ := r.Jobs.Batch(id)
	equal(t, "state", b.Death.State, jobs.CallbackAcknowledged)
}

func TestRescue(t *testing.T) {
	const after = 45 * time.Second
	beat := func(r *fsmtest.Replica, conn uint64) { r.Send(conn, &jobs.Beat{WID: "w", Profile: &jobs.Profile{}}) }
	for name, c := range map[string]struct {
		beats   bool
		then    func(*fsmtest.Replica)
		rescued bool
	}{
		"silent":                {true, func(*fsmtest.Replica) {}, true},
		"gone":                  {true, func(r *fsmtest.Replica) { r.Send(1, &fsm.Disconnect{How: op.ReleaseGrants}) }, true},
		"gone without any beat": {false, func(r *fsmtest.Replica) { r.Send(1, &fsm.Disconnect{How: op.ReleaseGrants}) }, false},
		"its node is lost":      {true, (*fsmtest.Replica).Restart, false},
		"silent on another node": {true, func(r *fsmtest.Replica) {
			r.Restart()
			r.Wait(2 * after)
			r.Send(2, &jobs.Register{WID: "w"})
			beat(r, 2)
		}, true},
		"silent after beating for long": {true, func(r *fsmtest.Replica) {
			for range 10 {
				r.Wait(15 * time.Second)
				beat(r, 1)
			}
		}, true},
		"the policy changes": {true, func(r *fsmtest.Replica) {
			setPolicy(r, jobs.Policy{})
			r.Wait(time.Minute)
			setPolicy(r, jobs.Policy{RescueAfter: after})
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			setPolicy(r, jobs.Policy{RescueAfter: after})
			r.Send(1, &jobs.Register{WID: "w"})
			if c.beats {
				beat(r, 1)
			}
			once := optioned("q", "once", jobs.Options{Lock: "k"})
			once.Retry = 0
			equal(t, "refusal", submit(r, once), nil)
			push(r, newJob("q", "retried"), newJob("other", "unguarded"))
			for range 3 {
				fsmtest.Must(r, 1, &jobs.Fetch{Queues: []string{"q", "other"}, WID: "w"})
			}
			c.then(r)
			r.Wait(after - 1)
			equal(t, "working before the time", r.Jobs.Working(), 3)
			r.Wait(1)
			if !c.rescued {
				r.Wait(10 * time.Minute)
				equal(t, "working", r.Jobs.Working(), 3)
				return
			}
			equal(t, "dead", errTypes(r, jobs.Dead), map[string]string{"once": "WorkerLost"})
			equal(t, "retries", errTypes(r, jobs.Retries), map[string]string{"retried": "WorkerLost"})
			equal(t, "working, and a free lock", []any{r.Jobs.Working(), r.Locks.Free("k")}, []any{1, true})
		})
	}
}

func TestRescueSparesAWorkerThatBeatsMoreSlowlyThanItsLimit(t *testing.T) {
	r := fsmtest.New(t)
	setPolicy(r, jobs.Policy{RescueAfter: time.Second})
	push(r, newJob("q", "j"))
	for i := range 5 {
		r.Send(1, &jobs.Beat{WID: "w", Profile: &jobs.Profile{}})
		if i == 1 {
			fetchOn(r, 1, "w")
		}
		r.Wait(15 * time.Second)
	}
	equal(t, "working", r.Jobs.Working(), 1)
}

func TestChangingTheGroupRateRefillsNoGroup(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	every := func(per time.Duration) {
		setPolicy(r, jobs.Policy{GroupBy: "custom.tenant", GroupRate: jobs.Rate{Count: 1, Per: per}})
		catchUp(r)
	}
	every(time.Hour)
	for i := range manyJobs {
		push(r, slices.Repeat([]jobs.Job{tenantJob("j", fmt.Sprint(i))}, 2)...)
	}
	equal(t, "at first", drain(r), manyJobs)
	for _, per := range []time.Duration{2 * time.Hour, 3 * time.Hour, time.Minute} {
		every(per)
		equal(t, fmt.Sprint("after a change to 1/", per), drain(r), 0)
	}
	r.Restart()
	r.Wait(time.Minute - 1)
	equal(t, "before the looser rate gives a token", drain(r), 0)
	equal(t, "deadline", r.Next().Elapsed, r.Stamp.Elapsed+1)
	r.Wait(1)
	catchUp(r)
	equal(t, "a minute later", drain(r), manyJobs)
}

func TestShorteningManyRestsTakesSeveralEntries(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	policy := jobs.Policy{GroupBy: "custom.tenant", GroupRate: jobs.Rate{Count: 1, Per: time.Hour}}
	setPolicy(r, policy)
	for i := range manyJobs {
		push(r, tenantJob("j", fmt.Sprint(i)))
	}
	drain(r)
	r.SkipTwin, policy.GroupRate.Per = false, time.Second
	r.Restart()
	setPolicy(r, policy)
	equal(t, "work is left", r.Jobs.Sorting("q"), true)
	catchUp(r)
	equal(t, "work is left afterwards", r.Jobs.Sorting("q"), false)
}

func TestRulesActOnTheFailuresThatTheClusterFinds(t *testing.T) {
	for errType, cause := range map[string]func(*fsmtest.Replica){
		"WorkerLost":         func(r *fsmtest.Replica) { r.Wait(time.Minute) },
		"ReservationExpired": func(r *fsmtest.Replica) { r.Wait(time.Hour) },
		"LockRevoked":        func(r *fsmtest.Replica) { r.Send(0, &locks.Revoke{Key: "k"}) },
	} {
		for want, rule := range map[jobs.Place]jobs.ErrorRule{
			jobs.InDead: {Action: jobs.SendToDead}, jobs.InHistory: {Action: jobs.DiscardJob}, jobs.InScheduled: {Action: jobs.Snooze, Delay: time.Hour},
		} {
			r := fsmtest.New(t)
			rule.ErrType = errType
			policy := jobs.Policy{OnError: []jobs.ErrorRule{rule}}
			if errType == "WorkerLost" {
				policy.RescueAfter = time.Minute
			}
			setPolicy(r, policy)
			r.Send(1, &jobs.Beat{WID: "w", Profile: &jobs.Profile{}})
			pushLocked(r, "j")
			fetchOn(r, 1, "w")
			cause(r)
			equal(t, "the place after "+errType, r.Jobs.Locate("j")[0].Place, want)
		}
	}
}

func TestRuleForExpiryDiscardsNoJobThatMayNeverHaveRun(t *testing.T) {
	r := fsmtest.New(t)
	setPolicy(r, jobs.Policy{OnError: []jobs.ErrorRule{{ErrType: "ReservationExpired", Action: jobs.DiscardJob}}})
	push(r, newJob("q", "j"))
	fetchOn(r, 1, "w")
	r.Restart()
	r.Wait(time.Hour)
	equal(t, "retries", errTypes(r, jobs.Retries), map[string]string{"j": "NodeLost"})
}

func TestAheadLeavesOutGroupsAtTheirLimit(t *testing.T) {
	for _, policy := range []jobs.Policy{{GroupConcurrency: 1}, {GroupRate: jobs.Rate{Count: 1, Per: time.Hour}}} {
		r := fsmtest.New(t)
		policy.GroupBy = "custom.tenant"
		setPolicy(r, policy)
		push(r, tenantJob("a1", "a"), tenantJob("a2", "a"))
		fetch(r, "q")
		push(r, tenantJob("b1", "b"))
		equal(t, "ahead", r.Jobs.Wait(r.Jobs.Locate("b1")[0].Entry, r.Jobs.Demand()).Ahead, 0)
		run(t, r, "b1")
	}
}

func TestBusyWorkerThatHasNamedNoQueuesRaisesNoAlarm(t *testing.T) {
	r := fsmtest.New(t)
	push(r, newJob("q", "1"), newJob("q", "2"), newJob("other", "3"))
	r.Send(1, &jobs.Register{WID: "w"})
	fetchOn(r, 1, "w")
	equal(t, "workers", r.Jobs.Demand().Workers, map[string]int{"q": 1})
	equal(t, "a queue that it may fetch from", r.Jobs.QueueObstacle("other", r.Jobs.Demand()), jobs.ByTurn)
	r.Send(1, &jobs.Subscribe{WID: "w", Queues: []string{"q"}})
	equal(t, "one that it does not", r.Jobs.QueueObstacle("other", r.Jobs.Demand()), jobs.ByWorker)
}
