package jobs_test

import (
	"slices"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

var profile = jobs.Profile{Hostname: "h", PID: 7, Labels: []string{"l"}}

func register(r *fsmtest.Replica, conn uint64, wid string) {
	fsmtest.Must(r, conn, &jobs.Register{WID: wid, Profile: profile})
}

func TestWorkerLeavesWithItsLastConnection(t *testing.T) {
	r := fsmtest.New(t)
	register(r, 1, "w")
	register(r, 1, "w")
	fsmtest.Must(r, 2, &jobs.Register{WID: "w"})
	equal(t, "workers", slices.Collect(r.Jobs.WorkersIn(ordered.Page{})),
		[]jobs.Worker{{WID: "w", Profile: profile, StartedAt: r.Stamp.Wall, BeatAt: r.Stamp.Wall, Connections: 2}})
	push(r, newJob("q", "j"))
	fsmtest.Must(r, 1, &jobs.Fetch{Queues: []string{"q"}, WID: "w"})

	fsmtest.Must(r, 1, &fsm.Disconnect{})
	equal(t, "workers", r.Jobs.WorkerCount(), 1)
	fsmtest.Must(r, 2, &fsm.Disconnect{})
	equal(t, "workers", r.Jobs.WorkerCount(), 0)
	equal(t, "working", r.Jobs.Working(), 1)
}

func TestSilentWorkerIsReapedAndCanComeBack(t *testing.T) {
	r := fsmtest.New(t)
	register(r, 1, "w")
	r.Wait(time.Minute)
	fsmtest.Must(r, 2, &jobs.Beat{WID: "w", Phase: jobs.Quiet})
	// A deadline on elapsed time would make the leader write every second.
	equal(t, "deadline on elapsed time", r.Next().Elapsed, op.Never)
	r.Wait(time.Minute)
	equal(t, "workers after 60 s", r.Jobs.WorkerCount(), 1)
	r.Wait(15 * time.Second)
	equal(t, "workers after 75 s", slices.Collect(r.Jobs.WorkersIn(ordered.Page{})), nil)
	equal(t, "reaped", r.Jobs.Counters().ReapedWorkers, 1)
	equal(t, "deadlines", r.Next(), op.NoDeadlines())

	_, err := fsmtest.Do(r, 2, &jobs.Beat{WID: "w"})
	equal(t, "a stranger's beat", err, jobs.ErrUnknownWorker)
	equal(t, "its own beat", fsmtest.Must(r, 1, &jobs.Beat{WID: "w", Profile: &profile}), jobs.Quiet)
	w, _ := r.Jobs.Worker("w")
	equal(t, "connections", w.Connections, 1)
}

func TestWorkerKeepsItsPhaseWhenItsNodeDies(t *testing.T) {
	r := fsmtest.New(t)
	register(r, 1, "returns")
	register(r, 2, "gone")
	equal(t, "signalled", fsmtest.Must(r, 0, &jobs.Signal{All: true, Phase: jobs.Quiet}), 2)
	r.Restart()
	r.Wait(30 * time.Second)
	register(r, 1, "returns")
	equal(t, "phase", fsmtest.Must(r, 1, &jobs.Beat{WID: "returns"}), jobs.Quiet)
	r.Wait(45 * time.Second)
	equal(t, "workers", r.Jobs.WorkerCount(), 1)
	equal(t, "phase of a forgotten worker", r.Jobs.Phase("gone"), jobs.Running)
}

func TestPhaseOnlyMovesForwardAndWithholdsJobs(t *testing.T) {
	r := fsmtest.New(t)
	register(r, 1, "w")
	register(r, 2, "other")
	fsmtest.Must(r, 0, &jobs.Signal{WID: "w", Phase: jobs.Terminating})
	fsmtest.Must(r, 0, &jobs.Signal{WID: "w", Phase: jobs.Quiet})
	fsmtest.Must(r, 0, &jobs.Flush{})
	equal(t, "phase", fsmtest.Must(r, 1, &jobs.Beat{WID: "w", Phase: jobs.Quiet}), jobs.Terminating)
	push(r, newJob("q", "j"))
	equal(t, "its fetch", fsmtest.Must(r, 1, &jobs.Fetch{Queues: []string{"q"}, WID: "w"}), nil)
	equal(t, "another's fetch", fsmtest.Must(r, 2, &jobs.Fetch{Queues: []string{"q"}, WID: "other"}).JID, "j")
	_, err := fsmtest.Do(r, 0, &jobs.Signal{WID: "nobody", Phase: jobs.Quiet})
	equal(t, "error", err, jobs.ErrUnknownWorker)
}
