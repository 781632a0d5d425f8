package locks_test

import (
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

func as(ref string, waitMode locks.WaitMode) *locks.AcquireAs {
	return &locks.AcquireAs{Acquire: *mutex("k", waitMode), Ref: ref}
}

func leave(r *fsmtest.Replica, conn uint64) {
	fsmtest.Must(r, conn, &fsm.Disconnect{How: op.ReleaseGrants})
}

func TestARefGetsItsGrantBackOnlyOnceItsConnectionHasGone(t *testing.T) {
	r := fsmtest.New(t)
	grant := fsmtest.Must(r, 1, as("a", locks.Try))
	refused(t, r, 2, as("a", locks.Try), locks.ErrBusy)
	leave(r, 1)
	refused(t, r, 2, as("b", locks.Try), locks.ErrBusy)
	r.Wait(lease - time.Second)
	if again := fsmtest.Must(r, 2, as("a", locks.Try)); again != grant {
		t.Fatalf("got %+v, want %+v", again, grant)
	}

	// The client is back before its last connection is known to have gone.
	fsmtest.Must(r, 3, as("b", locks.Wait))
	fsmtest.Must(r, 4, as("a", locks.Wait))
	r.Wait(lease - time.Second)
	leave(r, 2)
	if got := heard(r, 4); len(got) != 1 || got[0] != (locks.Granted{Request: 1, Grant: grant}) || r.Locks.Counts().Waiters != 1 {
		t.Fatalf("heard %+v with %+v", got, r.Locks.Counts())
	}
	leave(r, 4)
	r.Wait(lease + locks.Grace)
	if got := heard(r, 3); len(got) != 1 {
		t.Fatalf("the lease should have ended: %+v", got)
	}
}

func TestARefKeepsItsPlaceForAWhile(t *testing.T) {
	r := fsmtest.New(t)
	long := mutex("k", locks.Try)
	long.Lease = time.Hour
	held := fsmtest.Must(r, 1, long)
	fsmtest.Must(r, 2, as("never back", locks.Wait))
	fsmtest.Must(r, 3, as("a", locks.Enqueue))
	fsmtest.Must(r, 4, mutex("k", locks.Wait))
	leave(r, 2)
	leave(r, 3)
	r.Wait(locks.DetachedWait - 1)
	fsmtest.Must(r, 5, &locks.CollectAs{Collect: locks.Collect{Key: "k", Wait: true, Request: 7}, Ref: "a"})
	r.Wait(1)
	fsmtest.Must(r, 1, &locks.Release{Key: "k", Token: held.Token})
	if got := heard(r, 5); len(got) != 1 || got[0].(locks.Granted).Request != 7 {
		t.Fatalf("heard %+v", got)
	}
}

func TestAKeyThatOnlyJobsHaveTakenWaitsForAnyKind(t *testing.T) {
	for name, wanted := range map[string]locks.Acquire{"read": {Mode: locks.Read}, "write": {Mode: locks.Write}, "semaphore": {Limit: 3}} {
		r := fsmtest.New(t)
		job := jobs.Job{Queue: "q", JID: "j", Type: "t", Args: "[]", ReserveSeconds: 600}
		job.SetOptions(jobs.Options{Lock: "k"})
		fsmtest.Must(r, 0, &jobs.Submit{Jobs: []jobs.Packed{job.Pack()}})
		fsmtest.Must(r, 9, &jobs.Fetch{Queues: []string{"q"}})
		wanted.Key, wanted.Lease = "k", lease
		refused(t, r, 1, &wanted, locks.ErrBusy)
		wanted.WaitMode = locks.Wait
		if !fsmtest.Must(r, 1, &wanted).Queued() {
			t.Fatalf("%s: granted beside the job", name)
		}
		if _, err := fsmtest.Do(r, 2, mutex("k", locks.Wait)); err == nil {
			t.Errorf("%s: the first client should have set the kind", name)
		}
		fsmtest.Must(r, 9, &jobs.Ack{JID: "j"})
		if len(heard(r, 1)) != 1 {
			t.Errorf("%s: not granted after the job", name)
		}
	}
}
