package jobs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

func pushLocked(r *fsmtest.Replica, jids ...string) {
	for _, jid := range jids {
		_ = submit(r, optioned("q", jid, jobs.Options{Lock: "k"})) // nothing refuses it
	}
}

func acquire(r *fsmtest.Replica, conn uint64) locks.Grant {
	return fsmtest.Must(r, conn, &locks.Acquire{Key: "k", Limit: 1, Lease: time.Hour, WaitMode: locks.Wait})
}

func holders(r *fsmtest.Replica) (modes []locks.Mode) {
	for c := range r.Locks.Holders("k") {
		modes = append(modes, c.Mode)
	}
	return modes
}

func TestJobsAndClientsTakeALockInTurn(t *testing.T) {
	r := fsmtest.New(t)
	first := acquire(r, 1)
	pushLocked(r, "1", "2")
	push(r, newJob("q", "plain"))
	acquire(r, 2)
	equal(t, "listed", jids(r.Jobs.WaitingAfter("q", jobs.Key{})), []string{"1", "2", "plain"})
	equal(t, "available", r.Jobs.Available("q"), 1)
	run(t, r, "plain")

	fsmtest.Must(r, 1, &locks.Release{Key: "k", Token: first.Token})
	reserved := fetch(r, "q")
	equal(t, "fence", reserved.Job.Options().Fence, first.Token.Fence+1)
	fsmtest.Must(r, 0, reserved.Return())
	equal(t, "holders after a hand-back", holders(r), []locks.Mode{locks.Slot})
	run(t, r, "")
	fsmtest.Must(r, 2, &fsm.Disconnect{})
	run(t, r, "1")
	run(t, r, "2")
	equal(t, "free", r.Locks.Free("k"), true)
}

func TestJobsThatWillNotRunLetGoOfTheLock(t *testing.T) {
	for name, stall := range map[string]func(*fsmtest.Replica){
		"no worker": func(r *fsmtest.Replica) { r.Wait(jobs.OfferTime + locks.Grace) },
		"pause":     func(r *fsmtest.Replica) { r.Send(0, &jobs.ChangeQueues{Change: jobs.Pause, All: true}) },
		"remove":    func(r *fsmtest.Replica) { r.Send(0, &jobs.ChangeQueues{Change: jobs.Remove, All: true}) },
		"flush":     func(r *fsmtest.Replica) { fetch(r, "q"); r.Send(0, &jobs.Flush{}) },
		"discard": func(r *fsmtest.Replica) {
			r.Send(0, &jobs.DiscardWaiting{Queue: "q", Keys: []jobs.Key{{ID: 1}, {ID: 3}, {ID: 2}}})
		},
	} {
		r := fsmtest.New(t)
		first := acquire(r, 1)
		pushLocked(r, "1", "2", "3")
		acquire(r, 2)
		fsmtest.Must(r, 1, &locks.Release{Key: "k", Token: first.Token})
		equal(t, name+": holders before", holders(r), []locks.Mode{locks.Job})
		stall(r)
		equal(t, name+": holders", holders(r), []locks.Mode{locks.Slot})
		equal(t, name+": waiters", r.Locks.Counts().Waiters, 0)
	}
}

func TestAJobFailsWhenItLosesItsLock(t *testing.T) {
	for cause, lose := range map[string]func(*fsmtest.Replica){
		"LockRevoked":        func(r *fsmtest.Replica) { fsmtest.Must(r, 0, &locks.Revoke{Key: "k"}) },
		"ReservationExpired": func(r *fsmtest.Replica) { r.Wait(time.Hour) },
	} {
		r := fsmtest.New(t)
		pushLocked(r, "1", "2")
		fetch(r, "q")
		lose(r)
		failed := only(t, r, jobs.Retries).Job.Unpack()
		equal(t, "failure", []any{failed.Failure.ErrType, failed.Options().Fence}, []any{cause, uint64(0)})
		run(t, r, "2")
	}
}

func TestALateReportReleasesNoOtherWorkersLock(t *testing.T) {
	r := fsmtest.New(t)
	pushLocked(r, "1")
	equal(t, "first attempt", next(r, "slow", "q"), "1")
	r.Wait(time.Hour)
	r.Wait(time.Minute)
	equal(t, "second attempt", next(r, "other", "q"), "1")

	equal(t, "late ACK", fsmtest.Must(r, 0, &jobs.Ack{JID: "1", WID: "slow"}), false)
	_, err := fsmtest.Do(r, 0, &jobs.Fail{JID: "1", WID: "slow"})
	equal(t, "late FAIL", err, jobs.ErrNotReserved)
	equal(t, "holders", holders(r), []locks.Mode{locks.Job})
	equal(t, "the holder's ACK", fsmtest.Must(r, 0, &jobs.Ack{JID: "1", WID: "other"}), true)
}

func TestAJobHasASemaphoreToItself(t *testing.T) {
	r := fsmtest.New(t)
	slot := &locks.Acquire{Key: "k", Limit: 3, Lease: time.Second}
	fsmtest.Must(r, 1, slot)
	pushLocked(r, "1")
	run(t, r, "")
	r.Wait(2 * time.Second)
	equal(t, "job", next(r, "", "q"), "1")
	_, err := fsmtest.Do(r, 1, slot)
	equal(t, "error", err, locks.ErrBusy)
}

func drawLockStep(t *rapid.T, r *fsmtest.Replica) op.Command {
	queue, key := rapid.SampledFrom([]string{"p", "q"}).Draw(t, "queue"), rapid.SampledFrom([]string{"k", "l"}).Draw(t, "key")
	job := optioned(queue, fmt.Sprint(r.Index()), jobs.Options{Lock: key})
	push, fetch := &jobs.Submit{Jobs: []jobs.Packed{job.Pack()}}, &jobs.Fetch{Queues: []string{queue}}
	steps := []op.Command{
		push, push, fetch, fetch, &locks.Revoke{Key: key}, &fsm.Disconnect{},
		&locks.Acquire{Key: key, Limit: 1, Lease: time.Minute, WaitMode: locks.Wait},
		&jobs.ChangeQueues{Change: jobs.QueueChange(rapid.IntRange(0, 2).Draw(t, "change")), Names: []string{queue}},
	}
	for held := range r.Jobs.Reservations(0) {
		steps = append(steps, held.Return(), &jobs.Ack{JID: held.JID}, &jobs.Fail{JID: held.JID})
	}
	if waiting := slices.Collect(r.Jobs.WaitingAfter(queue, jobs.Key{})); len(waiting) > 0 {
		steps = append(steps, &jobs.DiscardWaiting{Queue: queue, Keys: []jobs.Key{rapid.SampledFrom(waiting).Draw(t, "job").Key}})
	}
	return rapid.SampledFrom(steps).Draw(t, "step")
}

func TestReservedJobsHoldTheirLocksAndNoneIsStranded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := fsmtest.New(t)
		for range 40 {
			r.Send(1, drawLockStep(t, r))
			if wait := rapid.SampledFrom([]time.Duration{0, 0, 0, 3 * time.Second, time.Hour}).Draw(t, "wait"); wait > 0 {
				r.Wait(wait)
			}
			for held := range r.Jobs.Reservations(0) {
				o := held.Job.Options()
				if all := slices.Collect(r.Locks.Holders(o.Lock)); len(all) != 1 || all[0].Fence != o.Fence {
					t.Fatalf("job %s has fence %d, and its lock is held by %+v", held.JID, o.Fence, all)
				}
			}
		}
		r.Send(1, &fsm.Disconnect{})
		r.Send(0, &jobs.ChangeQueues{Change: jobs.Resume, All: true})
		for fetch(r, "p", "q") != nil || r.Jobs.Working() > 0 {
			r.Send(0, &jobs.Ack{JID: slices.Collect(r.Jobs.Reservations(0))[0].JID})
		}
		for q := range r.Jobs.Queues() {
			if q.Size > 0 {
				t.Fatalf("stranded: %+v", q)
			}
		}
		if counts := r.Locks.Counts(); counts.Holders+counts.Waiters > 0 {
			t.Fatalf("claims are left: %+v", counts)
		}
	})
}

func BenchmarkFetchBehindBlockedJobs(b *testing.B) {
	for _, blocked := range []int{0, 1_000_000} {
		b.Run(fmt.Sprint(blocked, "-blocked"), func(b *testing.B) {
			m, tx := fsm.New(), &op.Tx{WallAgreed: true}
			m.Locks.ClaimForJob(tx, "k", time.Hour)
			job := optioned("default", "j", jobs.Options{Lock: "k"})
			for range blocked {
				_ = m.Jobs.Add(tx, job.Pack())
			}
			pushFetchAck(b, m.Jobs, tx)
		})
	}
}
