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

func init() { generators = append(generators, drawWorkflowCommand) }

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
		&jobs.SetBatchRetention{Finished: span - time.Duration(number)},
	}).Draw(t, "workflow")
}
