package jobs_test

import (
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

func optioned(queue, jid string, o jobs.Options) jobs.Job {
	job := newJob(queue, jid)
	job.SetOptions(o)
	return job
}

func submit(r *fsmtest.Replica, job jobs.Job) error {
	return fsmtest.Must(r, 0, &jobs.Submit{Jobs: []jobs.Packed{job.Pack()}})[0]
}

// next fetches a job and returns its jid, or "".
func next(r *fsmtest.Replica, wid string, queues ...string) string {
	if reserved := fsmtest.Must(r, 0, &jobs.Fetch{Queues: queues, WID: wid}); reserved != nil {
		return reserved.JID
	}
	return ""
}

// run requires that the queue's next job is jid, and acknowledges it.
func run(t *testing.T, r *fsmtest.Replica, jid string) {
	t.Helper()
	equal(t, "next job", next(r, "", "q"), jid)
	fsmtest.Must(r, 0, &jobs.Ack{JID: jid})
}

// newBatch makes a batch whose callbacks have the given jids, or are absent.
func newBatch(r *fsmtest.Replica, parent string, callbacks ...string) string {
	command := &jobs.NewBatch{Parent: parent}
	for stage, jid := range callbacks {
		if job := newJob("q", jid); jid != "" {
			command.Callbacks[stage] = job.Pack()
		}
	}
	return fsmtest.Must(r, 0, command)
}

func TestCallbacksFireOnceAndInOrder(t *testing.T) {
	r := fsmtest.New(t)
	id := newBatch(r, "", "complete", "success")
	for _, jid := range []string{"good", "flaky"} {
		equal(t, "refusal", submit(r, optioned("q", jid, jobs.Options{Batch: id})), nil)
	}
	run(t, r, "good")
	for range 2 {
		equal(t, "job", next(r, "", "q"), "flaky")
		fsmtest.Must(r, 0, &jobs.Fail{JID: "flaky"})
		equal(t, "before the commit", next(r, "", "q"), "")
		r.Wait(5 * time.Minute)
	}
	b, _ := r.Jobs.Batch(id)
	equal(t, "counts", []int64{b.Total, b.Pending, b.Failed}, []int64{2, 1, 1})

	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	run(t, r, "flaky")
	equal(t, "callback", next(r, "", "q"), "complete")
	equal(t, "before complete is acknowledged", next(r, "", "q"), "")
	fsmtest.Must(r, 0, &jobs.Ack{JID: "complete"})
	run(t, r, "success")

	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id, Reopen: true})
	equal(t, "refusal", submit(r, optioned("q", "late", jobs.Options{Batch: id})), nil)
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	run(t, r, "late")
	run(t, r, "")
	r.Wait(jobs.BatchLifetime)
	equal(t, "refusal", submit(r, optioned("q", "later", jobs.Options{Batch: id})), jobs.ErrNoBatch)
}

func TestLifetimesThatStartWithoutAnAgreedClockAreNotCutShort(t *testing.T) {
	r := fsmtest.New(t)
	// The cluster was down for a year, which elapsed time does not count.
	r.Stamp.Wall, r.Stamp.WallAgreed = r.Stamp.Wall.Add(365*24*time.Hour), false
	doomed := newJob("q", "doomed")
	doomed.Retry = -1
	push(r, doomed)
	next(r, "", "q")
	fsmtest.Must(r, 0, &jobs.Fail{JID: "doomed"})
	id := newBatch(r, "", "complete")
	equal(t, "refusal", submit(r, optioned("q", "j", jobs.Options{Batch: id, ExpiresIn: time.Minute, Track: true})), nil)

	r.Stamp.WallAgreed = true
	r.Wait(time.Second)
	only(t, r, jobs.Dead)
	_, tracked := r.Jobs.Track("j")
	equal(t, "tracked", tracked, true)
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	run(t, r, "j")
	run(t, r, "complete")
}

func TestOnlyAJobOfTheBatchNeedNotCommitWhatItOpens(t *testing.T) {
	for opener, want := range map[string]string{"its worker": "success", "another": ""} {
		r := fsmtest.New(t)
		id := newBatch(r, "", "", "success")
		equal(t, "refusal", submit(r, optioned("q", "j", jobs.Options{Batch: id})), nil)
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
		next(r, "its worker", "q")
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id, Reopen: true, WID: opener})
		fsmtest.Must(r, 0, &jobs.Ack{JID: "j"})
		run(t, r, "")
		r.Wait(jobs.ReopenTime)
		run(t, r, want)
	}
}

func TestParentWaitsForItsDescendants(t *testing.T) {
	r := fsmtest.New(t)
	root := newBatch(r, "", "root complete", "root success")
	child := newBatch(r, root, "", "child success")
	grandchild := newBatch(r, child, "grandchild complete")
	newBatch(r, root, "abandoned")
	for _, id := range []string{root, child, grandchild} {
		fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	}
	for _, jid := range []string{"grandchild complete", "child success", ""} {
		run(t, r, jid)
	}
	r.Wait(jobs.DraftLifetime)
	for _, jid := range []string{"root complete", "root success", ""} {
		run(t, r, jid)
	}
}

func TestUniqueLockEndsAsTheJobAsks(t *testing.T) {
	r := fsmtest.New(t)
	job := optioned("q", "j", jobs.Options{UniqueKey: "k", UniqueFor: time.Minute})
	equal(t, "first", submit(r, job), nil)
	equal(t, "job", next(r, "", "q"), "j")
	fsmtest.Must(r, 0, &jobs.Fail{JID: "j"})
	r.Wait(time.Minute - 1)
	equal(t, "through a retry", submit(r, job), jobs.ErrNotUnique)
	r.Wait(1)
	equal(t, "after the limit", submit(r, job), nil)
	run(t, r, "j")
	equal(t, "after an older twin succeeded", submit(r, job), jobs.ErrNotUnique)
	run(t, r, "j")

	job = optioned("q", "j", jobs.Options{UniqueKey: "k", UniqueFor: time.Minute, UniqueUntilStart: true})
	job.Due = r.Stamp.Wall.Add(time.Hour)
	equal(t, "after success", submit(r, job), nil)
	r.Wait(time.Hour)
	equal(t, "when due", submit(r, job), jobs.ErrNotUnique)
	equal(t, "job", next(r, "", "q"), "j")
	equal(t, "after the start", submit(r, job), nil)
}

func TestFetchPassesOverExpiredJobs(t *testing.T) {
	r := fsmtest.New(t)
	id := newBatch(r, "", "complete", "success")
	equal(t, "refusal", submit(r, optioned("q", "old", jobs.Options{ExpiresIn: time.Second, Batch: id, Track: true, Lock: "k"})), nil)
	equal(t, "refusal", submit(r, optioned("q", "fresh", jobs.Options{ExpiresAt: r.Stamp.Wall.Add(time.Second + 1), Lock: "k"})), nil)
	fsmtest.Must(r, 0, &jobs.CommitBatch{ID: id})
	r.Wait(time.Second)
	for _, jid := range []string{"fresh", "complete", ""} {
		run(t, r, jid)
	}
	track, _ := r.Jobs.Track("old")
	equal(t, "state", track.State, jobs.Died)
}

func TestTrackFollowsAJobAndExtendsItsReservation(t *testing.T) {
	r := fsmtest.New(t)
	job := optioned("q", "j", jobs.Options{Track: true, Lock: "k"})
	job.Retry = 1
	expect := func(state jobs.TrackState, percent int64) {
		t.Helper()
		track, found := r.Jobs.Track("j")
		equal(t, "track", []any{found, track.State, track.Percent}, []any{true, state, percent})
	}
	equal(t, "refusal", submit(r, job), nil)
	expect(jobs.Enqueued, 0)
	fetch(r, "q")
	fsmtest.Must(r, 0, &jobs.Report{JID: "j", ReserveUntil: r.Stamp.Wall.Add(time.Hour)})
	r.Wait(time.Hour - 1)
	equal(t, "records", r.Jobs.TrackCount(), 0)
	fsmtest.Must(r, 0, &jobs.Report{JID: "j", Progress: jobs.Progress{Percent: 7, HasPercent: true}, ReserveUntil: 1})
	expect(jobs.Working, 7)
	equal(t, "lock is free", r.Locks.Free("k"), false)
	r.Wait(1)
	expect(jobs.Failed, 7)
	r.Wait(time.Minute)
	expect(jobs.Enqueued, 7)
	fetch(r, "q")
	fsmtest.Must(r, 0, &jobs.Fail{JID: "j"})
	expect(jobs.Died, 7)
}

func TestThrottleCountsReservations(t *testing.T) {
	r := fsmtest.New(t)
	for _, jid := range []string{"1", "2", "3", "4", "5"} {
		push(r, newJob("q", jid))
	}
	push(r, newJob("other", "x"))
	equal(t, "before the throttle", next(r, "a", "q"), "1")
	fsmtest.Must(r, 0, &jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "q", Concurrency: 2, PerWorker: 1, Timeout: time.Minute}})
	equal(t, "a full worker", next(r, "a", "q", "other"), "x")
	equal(t, "another worker", next(r, "b", "q"), "2")
	equal(t, "a full queue", next(r, "c", "q"), "")
	equal(t, "available", r.Jobs.Available("q"), 0)

	r.Deliveries()
	fsmtest.Must(r, 0, &jobs.Ack{JID: "1"})
	equal(t, "events", r.Deliveries(), []op.Delivery{{Event: jobs.SlotFreed{Queue: "q", WID: "a"}}, {Event: jobs.Ready{Queue: "q"}}})
	equal(t, "after an ACK", next(r, "a", "q"), "3")
	r.Wait(time.Minute)
	equal(t, "after the timeout", []string{next(r, "a", "q"), next(r, "b", "q")}, []string{"4", "5"})
	fsmtest.Must(r, 0, &jobs.Ack{JID: "2"})
	throttle, _ := r.Jobs.Throttle("q")
	equal(t, "slots after a late ACK", throttle.Taken, 2)

	fsmtest.Must(r, 0, &jobs.Flush{})
	throttle, kept := r.Jobs.Throttle("q")
	equal(t, "after a flush", []any{kept, throttle.Taken}, []any{true, int64(0)})
}
