package faktory

import (
	"fmt"
	"testing"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
)

// BenchmarkJobBesideThrottledWaiters runs one worker's jobs while the threads of workers that are at their limit wait.
func BenchmarkJobBesideThrottledWaiters(b *testing.B) {
	for _, c := range []struct{ workers, threadsEach int }{{0, 0}, {95, 100}, {9500, 1}} {
		b.Run(fmt.Sprintf("%d-workers-%d-threads-each", c.workers, c.threadsEach), func(b *testing.B) {
			replica := fsmtest.New(b)
			replica.SkipTwin = true
			room := newWaitingRoom(func(view func(*fsm.Machine)) { view(replica.Machine) })
			fsmtest.Must(replica, 0, &jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "q", PerWorker: 1}})
			job := jobs.Job{Queue: "q", JID: "j"}
			push := &jobs.Push{Jobs: []jobs.Packed{job.Pack()}}
			for i := range c.workers {
				fetch := &jobs.Fetch{Queues: []string{"q"}, WID: fmt.Sprint(i)}
				fsmtest.Must(replica, 0, push)
				fsmtest.Must(replica, 0, fetch)
				for range c.threadsEach {
					room.enter(fetch)
				}
			}
			fetch := &jobs.Fetch{Queues: []string{"q"}, WID: "active"}
			for b.Loop() {
				ticket := room.enter(fetch)
				fsmtest.Must(replica, 0, push)
				for _, delivery := range replica.Deliveries() {
					room.Deliver(delivery.Event)
				}
				if ticket.claim == nil {
					b.Fatal("the worker with room was not called")
				}
				fsmtest.Must(replica, 0, fetch)
				room.leave(ticket)
				fsmtest.Must(replica, 0, &jobs.Ack{JID: "j", WID: fetch.WID})
			}
		})
	}
}
