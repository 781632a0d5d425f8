package fsm_test

import (
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

func init() { generators = append(generators, drawWorkflowCommand, drawPolicyCommand) }

// drawWorkflowCommand shares its names with the generators of jobs and of locks.
func drawWorkflowCommand(t *rapid.T, m *fsm.Machine) op.Command {
	if m.Level() < op.WorkflowLevel && rapid.IntRange(0, 3).Draw(t, "raise") > 0 {
		return &fsm.RaiseLevel{To: op.WorkflowLevel}
	}
	queue := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "queue")
	jid := rapid.SampledFrom([]string{"j1", "j2"}).Draw(t, "jid")
	lock := rapid.SampledFrom([]string{"a", "b", ""}).Draw(t, "lock")
	number := rapid.Int64Range(0, 2).Draw(t, "number")
	span := rapid.SampledFrom([]time.Duration{0, time.Second, time.Hour}).Draw(t, "span")
	ids := []string{""}
	for b := range m.Jobs.Batches(ordered.Page{}) {
		ids = append(ids, b.ID)
	}
	batch := rapid.SampledFrom(ids).Draw(t, "batch")

	job := jobs.Job{Queue: queue, JID: jid, Type: "T", Args: "[]", Retry: number}
	job.SetOptions(jobs.Options{Batch: batch, Lock: lock, Track: true, ExpiresIn: span})
	unique := job
	unique.SetOptions(jobs.Options{Batch: batch, UniqueKey: jid, UniqueFor: span, UniqueUntilStart: number == 0})
	respelled := job
	respelled.SetOptions(jobs.Options{Batch: batch, UniqueKey: queue, CanonicalKey: jid, UniqueFor: span})
	for r := range m.Jobs.Reservations(0) {
		jid = r.JID
	}
	return rapid.SampledFrom([]op.Command{
		&jobs.Submit{Jobs: []jobs.Packed{job.Pack(), unique.Pack(), job.Pack(), job.Pack()[:number]}},
		&jobs.Fetch{Queues: []string{queue, "a"}, WID: jid},
		&jobs.Ack{JID: jid},
		&jobs.NewBatch{Parent: batch, Description: "d", Callbacks: [2]jobs.Packed{jobs.Success: job.Pack()}},
		&jobs.NewBatch{Callbacks: [2]jobs.Packed{unique.Pack(), job.Pack()}},
		&jobs.CommitBatch{ID: batch, Reopen: number == 2, WID: jid},
		&jobs.Report{JID: jid, Progress: jobs.Progress{Percent: number, HasPercent: number > 0}, ReserveUntil: m.Now().Wall.Add(span)},
		&jobs.SetThrottle{Throttle: jobs.Throttle{Queue: queue, Concurrency: number, PerWorker: int64(len(lock)), Timeout: span}},
		&jobs.RemoveThrottle{Queue: queue},
		&locks.Revoke{Key: lock},
		&jobs.SubmitRespelled{Submit: jobs.Submit{Jobs: []jobs.Packed{respelled.Pack(), job.Pack()}}},
		&jobs.DeleteBatch{ID: batch},
		&jobs.NewBatchWithDeath{NewBatch: jobs.NewBatch{Parent: batch}, Death: job.Pack()},
		&jobs.ReleaseUnique{Key: jid},
		&jobs.SetBatchRetention{Finished: span - time.Duration(number)},
	}).Draw(t, "workflow")
}

// drawPolicyCommand draws what acts on the jobs of the other generators: policies, history and an operator.
func drawPolicyCommand(t *rapid.T, m *fsm.Machine) op.Command {
	queue := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "queue")
	jid := rapid.SampledFrom([]string{"j1", "j2"}).Draw(t, "jid")
	number := rapid.Int64Range(0, 2).Draw(t, "number")
	span := rapid.SampledFrom([]time.Duration{0, time.Second, time.Hour}).Draw(t, "span")
	rate := rapid.SampledFrom([]jobs.Rate{{}, {Count: 2, Per: time.Second}, {Count: 1, Per: time.Hour}})

	policy := jobs.Policy{Rate: rate.Draw(t, "rate"), Priorities: number > 0, RescueAfter: span, ReleaseUnique: number == 1}
	policy.GroupBy = rapid.SampledFrom([]string{"", "jobtype", "args.0"}).Draw(t, "group by")
	if policy.GroupBy != "" {
		policy.GroupConcurrency, policy.GroupRate = number, rate.Draw(t, "group rate")
	}
	if span > 0 {
		policy.Backoff = jobs.Backoff{Base: span, FactorPerMille: 1500, JitterPerMille: 200}
		policy.OnError = []jobs.ErrorRule{{ErrType: "E", Action: jobs.ErrorAction(number), Delay: span * time.Duration(number/2)}}
	}
	job := jobs.Job{Queue: queue, JID: jid, Type: jid, Args: `["` + span.String() + `"]`, Custom: `{"wrapped":"W"}`, Retry: number, Priority: 4 * number}
	cancel, free := &jobs.Cancel{Place: jobs.InHistory}, &jobs.Free{}
	for _, found := range m.Jobs.Locate(jid) {
		if found.Place != jobs.InHistory {
			cancel = found.Cancel()
		}
		if found.Reservation != nil {
			free.Reservations = append(free.Reservations, *found.Reservation.Return())
		}
	}
	return rapid.SampledFrom([]op.Command{
		&jobs.SetPolicy{Queue: queue, Policy: policy},
		&jobs.Push{Jobs: []jobs.Packed{job.Pack(), job.Pack()}},
		&jobs.Fetch{Queues: []string{queue}, WID: "w1"},
		&jobs.Beat{WID: "w1", Profile: &jobs.Profile{}},
		&jobs.FailWithinRoom{Fail: jobs.Fail{JID: jid, Cause: jobs.Cause{ErrType: "E"}}, ShortOfRoom: number > 0},
		cancel,
		free,
		&jobs.RemovePolicy{Queue: queue},
		&jobs.SetHistoryLimits{HistoryLimits: jobs.HistoryLimits{Jobs: number, Bytes: 1000, Age: span, KeepArgs: number == 2}},
		&jobs.ClearHistory{OlderHalf: number > 0},
		&jobs.Subscribe{WID: "w1", Queues: []string{queue}},
	}).Draw(t, "policy")
}
