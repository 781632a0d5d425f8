package jobs_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// A heavyEntry prepares a state and returns the commands of one entry that asks much of it.
type heavyEntry func(r *fsmtest.Replica) []op.Command

func repeated(count int, command op.Command) []op.Command {
	return slices.Repeat([]op.Command{command}, count)
}

// reserveMany has 100 workers reserve count jobs, spread over the queues "0", "1" and so on.
func reserveMany(r *fsmtest.Replica, count, queues int, o jobs.Options) {
	submitMany(r, count, func(i int) jobs.Job { return optioned(fmt.Sprint(i%queues), fmt.Sprint(i), o) })
	for i := range count {
		fsmtest.Must(r, 1, &jobs.Fetch{Queues: []string{fmt.Sprint(i % queues)}, WID: fmt.Sprint(i % 100)})
	}
}

func everyOption(batch string, i int) jobs.Job {
	name := fmt.Sprint(i)
	return optioned("q", name, jobs.Options{Batch: batch, UniqueKey: name, UniqueFor: time.Hour, Track: true, Lock: name})
}

func manyThrottles() *cron.Configure {
	command := &cron.Configure{}
	for i := range 10_000 {
		command.Throttles = append(command.Throttles, jobs.Throttle{Queue: fmt.Sprint(i), PerWorker: 5})
	}
	return command
}

func after(r *fsmtest.Replica, d time.Duration) {
	r.Stamp.Wall, r.Stamp.Elapsed = r.Stamp.Wall.Add(d), r.Stamp.Elapsed.Add(d)
}

var heavyEntries = map[string]heavyEntry{
	"set-10k-throttles-20k-running": func(r *fsmtest.Replica) []op.Command {
		reserveMany(r, 20_000, 10_000, jobs.Options{})
		return []op.Command{manyThrottles()}
	},
	"prune-10k-throttles-20k-running": func(r *fsmtest.Replica) []op.Command {
		reserveMany(r, 20_000, 10_000, jobs.Options{})
		r.Send(0, manyThrottles())
		return []op.Command{&cron.Configure{Prune: true}}
	},
	"set-1-throttle-50k-running": func(r *fsmtest.Replica) []op.Command {
		reserveMany(r, 50_000, 1, jobs.Options{})
		return []op.Command{&jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "0", PerWorker: 5}}}
	},
	"remove-1-throttle-50k-running": func(r *fsmtest.Replica) []op.Command {
		r.Send(0, &jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "0", PerWorker: 500}})
		reserveMany(r, 50_000, 1, jobs.Options{})
		return []op.Command{&jobs.RemoveThrottle{Queue: "0"}}
	},
	"open-1k-batches-20k-running": func(r *fsmtest.Replica) []op.Command {
		id := newBatch(r, "", "complete")
		reserveMany(r, 20_000, 1, jobs.Options{Batch: id})
		r.Send(0, &jobs.CommitBatch{ID: id})
		return repeated(1000, &jobs.CommitBatch{ID: id, Reopen: true, WID: "99"})
	},
	"complete-50k-nested-batches": func(r *fsmtest.Replica) []op.Command {
		ids := nestBatches(r, 50_000)
		return []op.Command{&jobs.CommitBatch{ID: ids[len(ids)-1]}}
	},
	"1k-fetches-100k-expired": func(r *fsmtest.Replica) []op.Command {
		submitMany(r, 100_000, func(int) jobs.Job { return optioned("q", "j", jobs.Options{ExpiresAt: 1, Track: true}) })
		return repeated(1000, &jobs.Fetch{Queues: []string{"q"}})
	},
	"remove-queue-100k-of-a-batch": func(r *fsmtest.Replica) []op.Command {
		id := newBatch(r, "", "complete")
		submitMany(r, 100_000, func(i int) jobs.Job { return everyOption(id, i) })
		return []op.Command{&jobs.ChangeQueues{Change: jobs.Remove, All: true}}
	},
	"pause-50k-claims": func(r *fsmtest.Replica) []op.Command {
		claimMany(r, 50_000)
		return []op.Command{&jobs.ChangeQueues{Change: jobs.Pause, Names: []string{"q"}}}
	},
	"flush-50k-claims": func(r *fsmtest.Replica) []op.Command {
		claimMany(r, 50_000)
		return []op.Command{&jobs.Flush{}}
	},
	"pause-8k-queues-on-one-lock": func(r *fsmtest.Replica) []op.Command {
		acquire(r, 1)
		submitMany(r, 8192, func(i int) jobs.Job { return optioned(fmt.Sprint(i), "j", jobs.Options{Lock: "k"}) })
		return []op.Command{&jobs.ChangeQueues{Change: jobs.Pause, All: true}}
	},
	"push-100k-plain": func(*fsmtest.Replica) []op.Command {
		return []op.Command{&jobs.Push{Jobs: slices.Repeat(typicalJob(0).Jobs, 100_000)}}
	},
	"push-4k-with-every-option": func(r *fsmtest.Replica) []op.Command {
		id, command := newBatch(r, "", "complete"), &jobs.Submit{}
		for i := range 4200 {
			job := everyOption(id, i)
			command.Jobs = append(command.Jobs, job.Pack())
		}
		return []op.Command{command}
	},
	"lose-node-100k-running": func(r *fsmtest.Replica) []op.Command {
		reserveMany(r, 100_000, 1, jobs.Options{})
		return []op.Command{&fsm.Refound{}}
	},
	"time-out-50k-with-locks": func(r *fsmtest.Replica) []op.Command {
		claimMany(r, 50_000)
		after(r, time.Hour)
		return nil
	},
	"group-1m-jobs": func(r *fsmtest.Replica) []op.Command {
		submitMany(r, 1_000_000, func(i int) jobs.Job { return tenantJob("j", fmt.Sprint(i%100_000)) })
		return []op.Command{&jobs.SetPolicy{Queue: "q", Policy: jobs.Policy{GroupBy: "custom.tenant", Priorities: true}}}
	},
	"quiet-20k-workers": func(r *fsmtest.Replica) []op.Command {
		for i := range 20_000 {
			r.Send(uint64(i+1), &jobs.Register{WID: fmt.Sprint(i)})
		}
		return []op.Command{&jobs.Signal{All: true, Phase: jobs.Quiet}}
	},
}

// BenchmarkLongestEntry reports how long the log is held up by a heavy entry, or by one of those that finish its work.
func BenchmarkLongestEntry(b *testing.B) {
	for name, prepare := range heavyEntries {
		b.Run(name, func(b *testing.B) {
			r := fsmtest.New(b)
			r.SkipTwin = true
			var calls []fsm.Call
			for _, command := range prepare(r) {
				calls = append(calls, fsm.EncodeCall(0, command))
			}
			heavy := fsm.EncodeEntry(r.Stamp, []fsm.Batch{fsm.EncodeBatch(fsm.Origin{}, 0, calls)})
			var longest []time.Duration
			for b.Loop() {
				longest = append(longest, longestEntry(b, r.Clone(), r.Stamp, heavy))
			}
			slices.Sort(longest)
			b.ReportMetric(longest[len(longest)/2].Seconds()*1000, "ms/longest-entry")
		})
	}
}

func longestEntry(b *testing.B, m *fsm.Machine, stamp fsm.Stamp, entry []byte) (longest time.Duration) {
	for more := true; more; more = m.Next().Elapsed <= stamp.Elapsed {
		began := time.Now()
		if _, err := m.Apply(m.Index()+1, stamp.Term, entry); err != nil {
			b.Fatal(err)
		}
		longest, entry = max(longest, time.Since(began)), fsm.EncodeEntry(stamp, nil)
	}
	return longest
}

// BenchmarkUsage compares what Usage reports with what the heap has grown by.
func BenchmarkUsage(b *testing.B) {
	const count = 30_000
	each := func(job func(int) jobs.Job) func(*fsmtest.Replica) {
		return func(r *fsmtest.Replica) { submitMany(r, count, job) }
	}
	for name, fill := range map[string]func(*fsmtest.Replica){
		"enqueued": each(func(i int) jobs.Job { return typicalJob(i).Jobs[0].Unpack() }),
		"queues":   each(func(i int) jobs.Job { return newJob(fmt.Sprint(i), "j") }),
		"scheduled": each(func(i int) jobs.Job {
			job := typicalJob(i).Jobs[0].Unpack()
			job.Due = op.Never - 1
			return job
		}),
		"options": each(func(i int) jobs.Job { return everyOption("", i) }),
		"busy":    func(r *fsmtest.Replica) { reserveMany(r, count, 1, jobs.Options{}) },
		"batches": func(r *fsmtest.Replica) { nestBatches(r, count) },
	} {
		b.Run(name, func(b *testing.B) {
			r, empty := fsmtest.New(b), liveBytes()
			r.SkipTwin = true
			fill(r)
			r.Deliveries()
			grown := liveBytes() - empty
			var estimate int64
			for b.Loop() {
				estimate = 0
				for _, u := range r.Jobs.Usage() {
					estimate += u.Bytes
				}
			}
			b.ReportMetric(float64(estimate)/grown, "estimate/heap")
		})
	}
}
