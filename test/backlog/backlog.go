// Package backlog pushes jobs until a cluster refuses them, and checks that it gives all of them back.
package backlog

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// A Backlog is the jobs that a cluster has acknowledged.
type Backlog struct {
	t        testing.TB
	jobBytes int

	mu       sync.Mutex
	accepted map[string]bool
	pushes   int
}

// New returns an empty backlog of jobs of one size.
func New(t testing.TB, jobBytes int) *Backlog {
	return &Backlog{t: t, jobBytes: jobBytes, accepted: map[string]bool{}}
}

// Bytes returns the size of the jobs that have not been worked off.
func (b *Backlog) Bytes() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.accepted) * b.jobBytes
}

// Push pushes one job.
func (b *Backlog) Push(client *wire.FaktoryClient) error {
	b.mu.Lock()
	b.pushes++
	id := fmt.Sprint("backlog-", b.pushes)
	b.mu.Unlock()
	_, err := client.Do(fmt.Sprintf(`PUSH {"jid":%q,"jobtype":"T","queue":"backlog","args":["%s"]}`, id, strings.Repeat("x", b.jobBytes)))
	if err == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.accepted[id] = true
	}
	return err
}

// Fill pushes through a connection to each of the nodes at once, until each is refused with a text
// that has reason in it. It fails the test if limit bytes are accepted first.
func (b *Backlog) Fill(reason string, limit int, nodes ...*harness.Node) {
	b.t.Helper()
	var producers sync.WaitGroup
	for _, n := range nodes {
		client := wire.Faktory(b.t, n.Faktory())
		producers.Go(func() {
			var err error
			for err == nil && b.Bytes() < limit {
				err = b.Push(client)
			}
			if !strings.Contains(wire.Refusal(err), reason) {
				b.t.Errorf("after %d bytes, %s answered %v", b.Bytes(), n.Name, err)
			}
		})
	}
	producers.Wait()
	if b.t.Failed() {
		b.t.FailNow()
	}
}

// WorkOff fetches and acknowledges every accepted job, and requires that there is no other.
func (b *Backlog) WorkOff(n *harness.Node) {
	b.t.Helper()
	client := wire.Faktory(b.t, n.Faktory())
	for len(b.accepted) > 0 {
		job, _, err := client.Fetch("backlog")
		if err != nil || !b.accepted[job.ID] {
			b.t.Fatalf("with %d jobs left, a worker got %q, %v", len(b.accepted), job.ID, err)
		}
		must.Succeed(b.t, client.Ack(job.ID))
		delete(b.accepted, job.ID)
	}
	info, err := client.Info()
	if left := info.Queues["backlog"]; err != nil || left != 0 {
		b.t.Fatalf("%d jobs that were refused are in the queue (%v)", left, err)
	}
}
