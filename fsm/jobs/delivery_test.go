package jobs_test

import (
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

func retrying(jid string, retry int64) jobs.Job {
	job := newJob("q", jid)
	job.Retry, job.ReserveSeconds = retry, 60
	return job
}

func fetchOn(r *fsmtest.Replica, conn uint64, wid string) *jobs.Reservation {
	return fsmtest.Must(r, conn, &jobs.Fetch{Queues: []string{"q"}, WID: wid})
}

// errTypes returns the errtype of each job of a set by its jid.
func errTypes(r *fsmtest.Replica, set jobs.Set) map[string]string {
	types := map[string]string{}
	for entry := range r.Jobs.Entries(set, 0) {
		job := entry.Job.Unpack()
		types[job.JID] = job.Failure.ErrType
	}
	return types
}

func TestJobThatMayNotHaveReachedItsWorkerIsNeverDiscarded(t *testing.T) {
	for name, lose := range map[string]func(*fsmtest.Replica){
		"the node restarts":         (*fsmtest.Replica).Restart,
		"the node is declared dead": func(r *fsmtest.Replica) { r.Send(0, &fsm.DeclareDead{Origin: fsm.Origin{Node: 1, Boot: 1}}) },
		"a backup is restored":      func(r *fsmtest.Replica) { r.Send(0, &fsm.Refound{}) },
		"the node closes it":        func(r *fsmtest.Replica) { r.Send(1, &fsm.Disconnect{How: op.KeepGrants}) },
		"the outcome is unknown":    func(r *fsmtest.Replica) { r.Send(1, &jobs.DoubtDeliveries{}) },
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			push(r, retrying("once", 0), retrying("no retry", -1), retrying("retried", 1), retrying("acked", 0), retrying("failed", 0), retrying("later", 0))
			for range 5 {
				fetchOn(r, 1, "w")
			}
			lose(r)
			fetchOn(r, 1, "w")
			fsmtest.Must(r, 2, &jobs.Ack{JID: "acked", WID: "w"})
			fsmtest.Must(r, 2, &jobs.Fail{JID: "failed", WID: "w"})
			fsmtest.Must(r, 2, &jobs.Report{JID: "later", WID: "w", ReserveUntil: r.Stamp.Wall.Add(61 * time.Second)})
			r.Wait(61 * time.Second)
			equal(t, "working", r.Jobs.Working(), 0)
			equal(t, "dead", errTypes(r, jobs.Dead), map[string]string{"once": "NodeLost", "no retry": "NodeLost"})
			equal(t, "retries", errTypes(r, jobs.Retries), map[string]string{"retried": "ReservationExpired"})
		})
	}
}

func TestOnlyTheJobThatAConnectionWasNeverSentIsHandedBack(t *testing.T) {
	r := fsmtest.New(t)
	push(r, retrying("sent", 0), retrying("of another", 0), retrying("unseen", 0), retrying("next", 0))
	sent := fetchOn(r, 1, "w")
	fetchOn(r, 2, "w")
	fetchOn(r, 1, "w")
	r.Send(1, &jobs.ReturnUnseen{Seen: []uint64{sent.Key.ID}})
	equal(t, "working", r.Jobs.Working(), 2)
	equal(t, "the head of the queue", fetchOn(r, 1, "w").JID, "unseen")
}

func TestJobWhoseWorkerLeftFollowsItsRetry(t *testing.T) {
	r := fsmtest.New(t)
	push(r, retrying("once", 0), retrying("no retry", -1))
	fetchOn(r, 1, "w")
	fetchOn(r, 1, "w")
	r.Send(2, &fsm.Disconnect{How: op.KeepGrants})
	r.Send(1, &fsm.Disconnect{How: op.ReleaseGrants})
	r.Wait(time.Minute)
	equal(t, "dead", errTypes(r, jobs.Dead), map[string]string{"no retry": "ReservationExpired"})
}

func TestLateFailLeavesTheNextAttemptAlone(t *testing.T) {
	for name, wids := range map[string][3]string{"workers": {"a", "b", "c"}, "clients without a wid": {}} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			push(r, retrying("j", 5))
			for i := range 2 {
				fetchOn(r, uint64(i+1), wids[i])
				r.Wait(time.Minute)
				r.Wait(5 * time.Minute)
			}
			fetchOn(r, 3, wids[2])
			for _, i := range []int{0, 1, 0} { // Faktory's Go worker sends a refused FAIL again
				_, err := fsmtest.Do(r, uint64(i+1), &jobs.Fail{JID: "j", WID: wids[i]})
				equal(t, "a late FAIL", err, jobs.ErrNotReserved)
			}
			fsmtest.Must(r, 4, &jobs.Fail{JID: "j", WID: "stranger"})

			r.Wait(time.Hour)
			fetchOn(r, 1, wids[0])
			fsmtest.Must(r, 1, &jobs.Fail{JID: "j", WID: wids[0]})
			equal(t, "failures", r.Jobs.Counters().Failed, 4)
		})
	}
}
