package jobs_test

import (
	"fmt"
	"testing"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// BenchmarkCycle compares a job's push, fetch and ACK in the state machine under several conditions, in one run.
func BenchmarkCycle(b *testing.B) {
	const groups, atTheirLimit = 100_000, 99_000
	for _, name := range []string{"level-2", "history-and-statistics", "100k-groups"} {
		b.Run(name, func(b *testing.B) {
			s, tx := fsm.New().Jobs, &op.Tx{WallAgreed: true, Level: op.ResilienceLevel, Conn: 1, Now: op.Now{Wall: 1 << 60}}
			switch name {
			case "level-2":
				tx.Level = op.WorkflowLevel
			case "100k-groups":
				_, _ = (&jobs.SetPolicy{Queue: "q", Policy: jobs.Policy{GroupBy: "custom.tenant", GroupConcurrency: 1}}).Apply(s, tx)
			}
			pushes, fetch := map[string]*jobs.Push{}, &jobs.Fetch{Queues: []string{"q"}, WID: "worker"}
			for round := range 2 {
				for i := range groups {
					job := tenantJob(fmt.Sprintf("%d-%020d", round, i), fmt.Sprint("tenant-", i))
					pushes[job.JID] = &jobs.Push{Jobs: []jobs.Packed{job.Pack()}}
					_, _ = pushes[job.JID].Apply(s, tx)
				}
			}
			for range atTheirLimit {
				_, _ = fetch.Apply(s, tx)
			}
			b.ReportAllocs()
			for b.Loop() {
				tx.Deliveries = tx.Deliveries[:0]
				reserved, _ := fetch.Apply(s, tx)
				_, _ = (&jobs.Ack{JID: reserved.JID, WID: fetch.WID}).Apply(s, tx)
				_, _ = pushes[reserved.JID].Apply(s, tx)
			}
		})
	}
}

func BenchmarkLocateAmongAMillion(b *testing.B) {
	s, tx := fsm.New().Jobs, &op.Tx{WallAgreed: true}
	for i := range 1_000_000 {
		_, _ = typicalJob(i).Apply(s, tx)
	}
	for jid := typicalJob(999_999).Jobs[0].Head().JID; b.Loop(); {
		if len(s.Locate(jid)) != 1 {
			b.Fatal("the job was not found")
		}
	}
}

// BenchmarkRegroup is the one entry that changes the groups of a queue with many running jobs.
func BenchmarkRegroup(b *testing.B) {
	const running = 50_000
	for _, groups := range []int{100, running} {
		b.Run(fmt.Sprint(groups, "-groups"), func(b *testing.B) {
			s, tx := fsm.New().Jobs, &op.Tx{WallAgreed: true, Level: op.ResilienceLevel, Conn: 1}
			for i := range running {
				job := tenantJob(fmt.Sprint(i), fmt.Sprint("tenant-", i%groups))
				_, _ = (&jobs.Push{Jobs: []jobs.Packed{job.Pack()}}).Apply(s, tx)
				_, _ = (&jobs.Fetch{Queues: []string{"q"}, WID: fmt.Sprint("worker-", i%500)}).Apply(s, tx)
			}
			for b.Loop() {
				tx.BeginPhase()
				_, _ = (&jobs.SetPolicy{Queue: "q", Policy: jobs.Policy{GroupBy: "custom.tenant", GroupConcurrency: 1}}).Apply(s, tx)
				_, _ = (&jobs.RemovePolicy{Queue: "q"}).Apply(s, tx)
			}
		})
	}
}
