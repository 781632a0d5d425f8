package failover

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// A writer makes numbered writes over one connection, until its first error. Unlike those of
// test/traffic it never rests or reconnects, so it can measure a pause and check the order of writes.
type writer struct {
	name  string
	write func(number int) error
	// stored returns how many of its writes a node holds, and fails if they are not the first ones, once each.
	stored func(*harness.Node) (int, error)

	acknowledged atomic.Int64
	failure      atomic.Pointer[error]
	longestPause time.Duration // valid once the writer has stopped
}

func jobWriter(t testing.TB, through *harness.Node) *writer {
	queue, client := "jobs-"+rand.Text()[:8], wire.Faktory(t, through.Faktory())
	return &writer{
		name:  queue,
		write: func(number int) error { return client.Push(wire.Job{ID: fmt.Sprint(queue, "-", number), Queue: queue}) },
		stored: func(n *harness.Node) (int, error) {
			worker := wire.Faktory(t, n.Faktory())
			info, err := worker.Info()
			if err != nil {
				return 0, err
			}
			for number := range info.Queues[queue] {
				if job, _, err := worker.Fetch(queue); err != nil {
					return 0, err
				} else if job.ID != fmt.Sprint(queue, "-", number) {
					return 0, fmt.Errorf("job %d of the queue is %q", number, job.ID)
				}
			}
			return info.Queues[queue], nil
		},
	}
}

func counterWriter(t testing.TB, through *harness.Node) *writer {
	key, client := "counter-"+rand.Text()[:8], wire.Dflockd(t, through.Dflockd())
	return &writer{
		name: key,
		write: func(number int) error {
			value, err := client.Incr(key, 1)
			if err == nil && value != int64(number)+1 {
				err = fmt.Errorf("the counter went from %d to %d", number, value)
			}
			return err
		},
		stored: func(n *harness.Node) (int, error) {
			value, err := wire.Dflockd(t, n.Dflockd()).Counter(key)
			return int(value), err
		},
	}
}

func scheduleWriter(t testing.TB, through *harness.Node) *writer {
	prefix, client := "schedule-"+rand.Text()[:8]+".", wire.Ztick(t, through.Ztick())
	first := time.Now().Add(time.Hour)
	return &writer{
		name: prefix,
		write: func(number int) error {
			return client.Set(fmt.Sprint(prefix, number), first.Add(time.Duration(number)))
		},
		stored: func(n *harness.Node) (int, error) {
			jobs, err := wire.Ztick(t, n.Ztick()).Query(prefix)
			for _, job := range jobs {
				number := int(job.At.Sub(first))
				if job.ID != fmt.Sprint(prefix, number) || number >= len(jobs) || job.Status != "planned" {
					return 0, fmt.Errorf("among %d jobs is %+v", len(jobs), job)
				}
			}
			return len(jobs), err
		},
	}
}

func (w *writer) run(ctx context.Context) {
	for number := 0; ctx.Err() == nil; number++ {
		began := time.Now()
		if err := w.write(number); err != nil {
			w.failure.Store(&err)
			return
		}
		w.longestPause = max(w.longestPause, time.Since(began))
		w.acknowledged.Add(1)
	}
}

// A crowd is a writer of each protocol on each of some nodes.
type crowd struct {
	writers []*writer
	stop    func()
}

func startWriting(t testing.TB, nodes []*harness.Node) crowd {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	c := crowd{stop: func() { cancel(); running.Wait() }}
	for _, n := range nodes {
		c.writers = append(c.writers, jobWriter(t, n), counterWriter(t, n), scheduleWriter(t, n))
	}
	for _, w := range c.writers {
		running.Go(func() { w.run(ctx) })
	}
	return c
}

// waitForWrites waits until each writer has had count more writes acknowledged, and no error.
func (c crowd) waitForWrites(t testing.TB, count int64) {
	t.Helper()
	for _, w := range c.writers {
		goal := w.acknowledged.Load() + count
		harness.WaitFor(t, "writes to "+w.name, func() bool { return w.acknowledged.Load() >= goal || w.failure.Load() != nil })
		if failure := w.failure.Load(); failure != nil {
			t.Fatalf("%s: %v", w.name, *failure)
		}
	}
}

// longestPause returns the longest that any write took. Call it after stop.
func (c crowd) longestPause() (pause time.Duration) {
	for _, w := range c.writers {
		pause = max(pause, w.longestPause)
	}
	return pause
}

// checkStored requires every acknowledged write, and at most unanswered more of each writer.
func (c crowd) checkStored(t testing.TB, n *harness.Node, unanswered int) {
	t.Helper()
	for _, w := range c.writers {
		acknowledged := int(w.acknowledged.Load())
		if stored, err := w.stored(n); err != nil {
			t.Errorf("%s: %v", w.name, err)
		} else if stored < acknowledged || stored > acknowledged+unanswered {
			t.Errorf("%s: %d writes were acknowledged and %d are stored", w.name, acknowledged, stored)
		}
	}
}
