package jobs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

func counts(r *fsmtest.Replica, id string) [2]int64 {
	b, _ := r.Jobs.Batch(id)
	return [2]int64{b.Pending, b.Failed}
}

func moveOnly(t *testing.T, r *fsmtest.Replica, from jobs.Set, action jobs.Action) {
	t.Helper()
	fsmtest.Must(r, 0, &jobs.Move{From: from, Action: action, Keys: []jobs.Key{only(t, r, from).Key}})
}

// catchUp applies empty entries for as long as the state asks for one at once, and returns how many.
func catchUp(r *fsmtest.Replica) (entries int) {
	for ; r.Next().Elapsed <= r.Stamp.Elapsed || r.Next().Wall <= r.Stamp.Wall; entries++ {
		r.Wait(0)
	}
	return entries
}

func TestStoppingAJobLetsItsBatchComplete(t *testing.T) {
	for name, c := range map[string]struct {
		delay time.Duration
		stop  func(*testing.T, *fsmtest.Replica)
	}{
		"kill":    {time.Hour, func(t *testing.T, r *fsmtest.Replica) { moveOnly(t, r, jobs.Scheduled, jobs.Kill) }},
		"discard": {time.Hour, func(t *testing.T, r *fsmtest.Replica) { moveOnly(t, r, jobs.Scheduled, jobs.Discard) }},
		"clear":   {time.Hour, func(_ *testing.T, r *fsmtest.Replica) { r.Send(0, &jobs.Clear{Set: jobs.Scheduled}) }},
		"kill twice, then clear": {time.Hour, func(t *testing.T, r *fsmtest.Replica) {
			moveOnly(t, r, jobs.Scheduled, jobs.Kill)
			moveOnly(t, r, jobs.Dead, jobs.Kill)
			r.Send(0, &jobs.Clear{Set: jobs.Dead})
		}},
		"kill a retry": {0, func(t *testing.T, r *fsmtest.Replica) {
			fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "own")})
			moveOnly(t, r, jobs.Retries, jobs.Kill)
		}},
		"delete from its queue": {0, func(_ *testing.T, r *fsmtest.Replica) {
			r.Send(0, &jobs.DiscardWaiting{Queue: "own", Keys: []jobs.Key{slices.Collect(r.Jobs.Waiting("own", 0))[0].Key}})
		}},
		"remove its queue": {0, func(_ *testing.T, r *fsmtest.Replica) { r.Send(0, &jobs.ChangeQueues{Change: jobs.Remove, All: true}) }},
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			id := newBatch(r, "", "complete", "success")
			job := optioned("own", "j", jobs.Options{Batch: id, Track: true})
			job.Due = r.Stamp.Wall.Add(c.delay)
			equal(t, "refusal", submit(r, job), nil)
			fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
			c.stop(t, r)
			run(t, r, "complete")
			run(t, r, "")
			equal(t, "pending and failed", counts(r, id), [2]int64{1, 1})
			track, _ := r.Jobs.Track("j")
			equal(t, "state", track.State, jobs.Died)
		})
	}
}

func TestKilledJobThatIsRetriedByHandCountsOnce(t *testing.T) {
	for _, failures := range []int{0, 1} {
		r := fsmtest.New(t)
		id := newBatch(r, "", "", "success")
		job := optioned("q", "j", jobs.Options{Batch: id})
		job.Due = r.Stamp.Wall.Add(time.Hour)
		equal(t, "refusal", submit(r, job), nil)
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
		moveOnly(t, r, jobs.Scheduled, jobs.Kill)
		moveOnly(t, r, jobs.Dead, jobs.Requeue)
		for range failures {
			fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "q")})
			r.Wait(time.Minute)
		}
		equal(t, "pending and failed", counts(r, id), [2]int64{1, 1})
		run(t, r, "j")
		equal(t, "pending and failed", counts(r, id), [2]int64{0, 0})
		run(t, r, "success")
	}
}

func importWorking(r *fsmtest.Replica, job jobs.Job) {
	working := jobs.ImportedJob{Mark: imported.MarkOf(job.JID), Job: job.Pack(), Place: jobs.InWorking, At: r.Stamp.Wall.Add(time.Minute), WID: "old"}
	fsmtest.Must(r, 0, &jobs.Import{Jobs: []jobs.ImportedJob{working}})
}

func TestImportsAgreeWithThrottlesAndLocks(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 0, &jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "q", Concurrency: 1}})
	importWorking(r, retrying("imported", 0))
	push(r, newJob("q", "new"))
	run(t, r, "")
	r.Wait(time.Minute)
	equal(t, "dead", errTypes(r, jobs.Dead), map[string]string{"imported": "NodeLost"})
	run(t, r, "new")

	held := acquire(r, 1)
	pushLocked(r, "locked")
	fsmtest.Must(r, 0, &jobs.Import{Queues: []jobs.ImportedQueue{{Name: "q", Paused: true}}})
	fsmtest.Must(r, 1, &locks.Release{Key: "k", Token: held.Token})
	equal(t, "the lock is free", r.Locks.Free("k"), true)
}

func TestProgressOfAnUntrackedJobIsKept(t *testing.T) {
	r := fsmtest.New(t)
	report := &jobs.Report{JID: "j", Progress: jobs.Progress{Percent: 12, HasPercent: true, Description: "rows"}}
	push(r, newJob("q", "j"))
	equal(t, "kept before it runs", fsmtest.Must(r, 0, report), false)
	fetch(r, "q")
	equal(t, "kept while it runs", fsmtest.Must(r, 0, report), true)
	fsmtest.Must(r, 0, &jobs.Ack{JID: "j"})
	track, _ := r.Jobs.Track("j")
	equal(t, "track", track, jobs.Track{JID: "j", State: jobs.Untracked, UpdatedAt: r.Stamp.Wall, Progress: report.Progress})
	r.Wait(jobs.TrackLifetime)
	equal(t, "records", r.Jobs.TrackCount(), 0)
}

func TestUniqueJobMatchesByEitherKey(t *testing.T) {
	r := fsmtest.New(t)
	unique := func(spelled, canonical string) jobs.Job {
		return optioned("q", "j", jobs.Options{UniqueKey: spelled, CanonicalKey: canonical, UniqueFor: time.Hour})
	}
	equal(t, "as an earlier level stored it", submit(r, unique("ba", "")), nil)
	equal(t, "the same text", submit(r, unique("ba", "ab")), jobs.ErrNotUnique)
	run(t, r, "j")
	equal(t, "afterwards", submit(r, unique("ba", "ab")), nil)
	for _, twin := range []jobs.Job{unique("ab", ""), unique("ba", ""), unique("b a", "ab")} {
		equal(t, "a duplicate", submit(r, twin), jobs.ErrNotUnique)
	}
	run(t, r, "j")
	equal(t, "deadline of any lock", r.Next().Elapsed, op.Never)

	r.Machine = fsm.New()
	r.Restart()
	r.Send(0, &fsm.RaiseLevel{To: op.WorkflowLevel})
	equal(t, "at a level whose nodes cannot read it", submit(r, unique("ba", "ab")), jobs.ErrBadJob)
}

func TestDeletedBatchLetsItsParentGoOn(t *testing.T) {
	for committed, want := range map[bool][]string{false: {"complete", "success", ""}, true: {"complete", ""}} {
		r := fsmtest.New(t)
		parent := newBatch(r, "", "complete", "success")
		child := newBatch(r, parent, "child complete")
		equal(t, "refusal", submit(r, optioned("own", "j", jobs.Options{Batch: child})), nil)
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: parent})
		if committed {
			fsmtest.Must(r, 0, &jobs.CommitBatch{ID: child})
		}
		fsmtest.Must(r, 0, &jobs.DeleteBatch{ID: child})
		_, err := fsmtest.Do(r, 0, &jobs.DeleteBatch{ID: child})
		equal(t, "deleting it again", err, jobs.ErrNoBatch)
		equal(t, "its job goes on", fsmtest.Must(r, 0, &jobs.Ack{JID: next(r, "", "own")}), true)
		for _, jid := range want {
			run(t, r, jid)
		}
	}
}

func TestRetentionExpiresOnlyFinishedBatches(t *testing.T) {
	r := fsmtest.New(t)
	old, slow, reopened := newBatch(r, "", "1"), newBatch(r, "", "2"), newBatch(r, "", "3")
	for _, id := range []string{old, reopened, slow} {
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	}
	run(t, r, "1")
	run(t, r, "3")
	equal(t, "refusal", submit(r, optioned("own", "late", jobs.Options{Batch: reopened})), nil)
	r.Wait(24 * time.Hour)
	equal(t, "batches by default", r.Jobs.BatchCount(), 3)

	for _, bad := range []time.Duration{-1, jobs.BatchLifetime + 1} {
		_, err := fsmtest.Do(r, 0, &jobs.SetBatchRetention{Finished: bad})
		equal(t, "error", err, jobs.ErrBadRetention)
	}
	fsmtest.Must(r, 0, &jobs.SetBatchRetention{Finished: time.Hour})
	catchUp(r)
	equal(t, "batches", r.Jobs.BatchCount(), 2)
	run(t, r, "2")
	b, _ := r.Jobs.Batch(slow)
	equal(t, "expiry", r.Jobs.BatchExpiry(b), r.Stamp.Wall.Add(time.Hour))
	r.Wait(time.Hour - 1)
	equal(t, "batches", r.Jobs.BatchCount(), 2)
	r.Wait(1)
	_, kept := r.Jobs.Batch(reopened)
	equal(t, "batches", []any{r.Jobs.BatchCount(), kept}, []any{1, true})
	fsmtest.Must(r, 0, &jobs.Flush{})
	equal(t, "retention after a flush", r.Jobs.BatchRetention(), time.Hour)
}

// manyJobs is more than the allowance of one entry covers.
const manyJobs = op.MaxSteps + 500

func submitMany(r *fsmtest.Replica, count int, job func(i int) jobs.Job) {
	command := &jobs.Submit{}
	for i := range count {
		made := job(i)
		command.Jobs = append(command.Jobs, made.Pack())
	}
	fsmtest.Must(r, 0, command)
}

func TestRemovingALargeQueueTellsItsBatchOverSeveralEntries(t *testing.T) {
	r := fsmtest.New(t)
	id := newBatch(r, "", "complete")
	submitMany(r, manyJobs, func(int) jobs.Job { return optioned("own", "j", jobs.Options{Batch: id}) })
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	fsmtest.Must(r, 0, &jobs.ChangeQueues{Change: jobs.Remove, Names: []string{"own"}})
	equal(t, "jobs left in the queue", r.Jobs.Available("own"), 0)
	equal(t, "entries that followed", catchUp(r), 2)
	equal(t, "pending and failed", counts(r, id), [2]int64{manyJobs, manyJobs})
	run(t, r, "complete")
}

// claimMany has a job of queue "own" hold each of count locks, and one of queue "q" wait for each.
func claimMany(r *fsmtest.Replica, count int) {
	r.SkipTwin = true
	submitMany(r, count, func(i int) jobs.Job { return optioned("own", fmt.Sprint(i), jobs.Options{Lock: fmt.Sprint(i)}) })
	for range count {
		next(r, "w", "own")
	}
	submitMany(r, count, func(i int) jobs.Job { return optioned("q", "waits", jobs.Options{Lock: fmt.Sprint(i)}) })
}

func TestManyClaimsAreGivenUpOverSeveralEntries(t *testing.T) {
	const claims = op.MaxSteps / 4
	for name, c := range map[string]struct {
		command      op.Command
		holds, waits int
	}{
		"pause":  {&jobs.ChangeQueues{Change: jobs.Pause, Names: []string{"q"}}, claims, 0},
		"remove": {&jobs.ChangeQueues{Change: jobs.Remove, Names: []string{"q", "q"}}, claims, 0},
		"flush":  {&jobs.Flush{}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			claimMany(r, claims)
			r.Send(0, c.command)
			r.SkipTwin = false
			equal(t, "some work was left over", catchUp(r) > 0, true)
			var holds, waits int
			for i := range claims {
				holds += len(slices.Collect(r.Locks.Holders(fmt.Sprint(i))))
				waits += len(slices.Collect(r.Locks.Waiters(fmt.Sprint(i))))
			}
			equal(t, "holders and waiters", [2]int{holds, waits}, [2]int{c.holds, c.waits})
		})
	}
}

// nestBatches returns the ids of a chain of committed batches, outermost first. The last is left open.
func nestBatches(r *fsmtest.Replica, depth int) []string {
	r.SkipTwin = true
	ids := []string{newBatch(r, "", "outermost complete")}
	for len(ids) < depth {
		parent := ids[len(ids)-1]
		ids = append(ids, newBatch(r, parent, "", "success"))
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: parent})
	}
	return ids
}

func TestCompletionClimbsDeeplyNestedBatchesOverSeveralEntries(t *testing.T) {
	r := fsmtest.New(t)
	ids := nestBatches(r, manyJobs)
	r.SkipTwin = false
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: ids[len(ids)-1]})
	equal(t, "entries that followed", catchUp(r), 1)
	equal(t, "callbacks", jids(r.Jobs.Waiting("q", 0)), []string{"success", "outermost complete"})
}

func TestLargeJobsTimeOutOverSeveralEntries(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	job := retrying("j", 1)
	job.Args = string(make([]byte, 8<<20))
	for range 4 {
		push(r, job)
		fetchOn(r, 1, "w")
	}
	r.Wait(time.Minute)
	equal(t, "still reserved", r.Jobs.Working(), 2)
	catchUp(r)
	equal(t, "retries", r.Jobs.Size(jobs.Retries), 4)
}
