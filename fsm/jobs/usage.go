package jobs

import (
	"iter"
	"strings"

	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// What each kind of item costs beyond its texts: its struct, its share of the trees
// that index it, and the allocator's rounding. BenchmarkUsage compares them with the heap.
const (
	queueOverhead       = 450
	waitingOverhead     = 70
	linePlaceOverhead   = 60
	inSetOverhead       = 85
	reservationOverhead = 200
	batchOverhead       = 240
	trackOverhead       = 140
	uniqueOverhead      = 170
	policyOverhead      = 800
	memberOverhead      = 30
	groupOverhead       = 170
	periodOverhead      = 400
	workerOverhead      = 200
	throttleOverhead    = 100
	markOverhead        = 26
)

// usage adds up one kind of item.
type usage op.Usage

func (u *usage) add(overhead, textBytes int) {
	u.Count++
	u.Bytes += int64(overhead + textBytes)
}

func (u *usage) addJobs(overhead int, entries iter.Seq[Entry]) {
	for entry := range entries {
		u.add(overhead, len(entry.Job))
	}
}

// Usage says what takes up the memory of this state. It visits every item, so call it on a clone.
func (s *State) Usage() []op.Usage {
	queues, enqueued, busy := usage{Kind: "queues"}, usage{Kind: "enqueued jobs"}, usage{Kind: "busy jobs"}
	for _, q := range s.queues.Scan {
		queues.add(queueOverhead, len(q.name))
		enqueued.addJobs(waitingOverhead, entriesAfter(q.jobs, 0))
		enqueued.addJobs(waitingOverhead, entriesAfter(q.blocked, 0))
		enqueued.Bytes += int64(q.lines.Len()) * linePlaceOverhead
	}
	for r := range s.Reservations(0) {
		busy.add(reservationOverhead, len(r.Job))
	}
	all := []op.Usage{op.Usage(queues), op.Usage(enqueued), op.Usage(busy)}
	for set, kind := range [...]string{Scheduled: "scheduled jobs", Retries: "retrying jobs", Dead: "dead jobs"} {
		inSet := usage{Kind: kind}
		inSet.addJobs(inSetOverhead, s.sets[set].All())
		all = append(all, op.Usage(inSet))
	}
	return append(all,
		usageOf("batches", batchOverhead, s.batches.byName, func(b *Batch) int {
			return len(b.Parent) + len(b.Description) + len(b.Stages[Complete].Callback) + len(b.Stages[Success].Callback) + len(b.Death.Callback)
		}),
		usageOf("tracks", trackOverhead, s.tracks.byName, func(t *Track) int { return len(t.Description) }),
		usageOf("uniqueness locks", uniqueOverhead, s.uniques.byName, func(u *uniqueLock) int { return len(u.jid) + len(u.queue) + len(u.jobType) + len(u.twin) }),
		usageOf("workers", workerOverhead, s.workers, func(w *Worker) int { return len(w.Hostname) + len(strings.Join(w.Labels, "")) }),
		usageOf("throttles", throttleOverhead, s.throttles, func(*Throttle) int { return 0 }),
		usageOf("policies", policyOverhead, s.policies, func(p *policyState) int {
			if p.order == nil {
				return 0
			}
			return p.order.members.Len()*memberOverhead + (p.order.groups.Len()+p.order.resting.Len())*groupOverhead
		}),
		usageOf("statistics of job types", 2*periodOverhead, s.jobTypes, func(t *JobType) int { return (len(t.minutes) + len(t.hours)) * periodOverhead }),
		op.Usage{Kind: "history of jobs", Count: s.HistorySize(), Bytes: s.history.bytes},
		op.Usage{Kind: "marks of imported jobs", Count: s.imported.Len(), Bytes: int64(s.imported.Len()) * markOverhead},
	)
}

func usageOf[T any](kind string, overhead int, byName ordered.Map[string, T], textBytes func(T) int) op.Usage {
	u := usage{Kind: kind}
	for name, item := range byName.Scan {
		u.add(overhead, len(name)+textBytes(item))
	}
	return op.Usage(u)
}
