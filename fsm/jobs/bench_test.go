package jobs_test

import (
	"fmt"
	"runtime"
	"testing"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// typicalJob is about 130 bytes as JSON.
func typicalJob(i int) *jobs.Push {
	job := newJob("default", fmt.Sprintf("%024d", i))
	job.Type, job.Args, job.Created = "SendWelcomeMail", `[123456,"someone@example.com","en-GB"]`, 1<<60
	return &jobs.Push{Jobs: []jobs.Packed{job.Pack()}}
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func BenchmarkPushFetchAck(b *testing.B) {
	for _, stored := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(stored, "-stored"), func(b *testing.B) {
			s, tx, empty := fsm.New().Jobs, &op.Tx{WallAgreed: true}, liveBytes()
			for i := range stored {
				_, _ = typicalJob(i).Apply(s, tx)
			}
			perJob := (liveBytes() - empty) / float64(stored)
			pushFetchAck(b, s, tx)
			b.ReportMetric(perJob, "live-B/job")
		})
	}
}

func pushFetchAck(b *testing.B, s *jobs.State, tx *op.Tx) {
	push, fetch := typicalJob(0), &jobs.Fetch{Queues: []string{"default"}}
	b.ReportAllocs()
	for b.Loop() {
		_, _ = push.Apply(s, tx)
		reserved, _ := fetch.Apply(s, tx)
		if done, _ := (&jobs.Ack{JID: reserved.JID}).Apply(s, tx); !done {
			b.Fatal("the job was not reserved")
		}
	}
}
