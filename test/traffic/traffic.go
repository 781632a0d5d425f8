// Package traffic keeps clients of all three protocols writing while a test
// disturbs the cluster, and afterwards checks that the cluster has every
// acknowledged write, once, and none that was never sent.
package traffic

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

const (
	name = "traffic" // of the queue and the counter, and the prefix of the schedules
	// pace leaves the cores to the nodes.
	pace = 2 * time.Millisecond
)

// Traffic is a set of writers, three to each node, which reconnect after an error.
type Traffic struct {
	t       testing.TB
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	writers []*writer
	ledgers map[string]*ledger // by protocol
}

// ledger holds each id that was sent, and whether it was acknowledged.
type ledger struct {
	sent  map[string]bool
	acked int
}

// Experience is what the clients of one node saw since it was last asked for.
type Experience struct {
	Errors  []error
	Longest time.Duration // of the writes that succeeded
}

type writer struct {
	node  *harness.Node
	acked int
	Experience
}

// A dialer connects, and returns how to write one id and how to hang up.
type dialer func() (write func(id string) error, hangUp func(), err error)

// Start begins writing through the nodes, and returns once all writers are at work.
func Start(t testing.TB, nodes ...*harness.Node) *Traffic {
	t.Helper()
	tr := &Traffic{t: t, ledgers: map[string]*ledger{}}
	tr.ctx, tr.cancel = context.WithCancel(t.Context())
	t.Cleanup(tr.Stop)
	for _, n := range nodes {
		for protocol, dial := range dialers(n) {
			w := &writer{node: n}
			tr.writers = append(tr.writers, w)
			tr.running.Go(func() { tr.run(w, protocol, dial) })
		}
	}
	tr.Progress()
	return tr
}

func dialers(n *harness.Node) map[string]dialer {
	faktory, dflockd, ztick := n.Faktory(), n.Dflockd(), n.Ztick()
	return map[string]dialer{
		"faktory": func() (func(string) error, func(), error) {
			c, err := wire.DialFaktory(faktory)
			return func(id string) error { return c.Push(wire.Job{ID: id, Queue: name}) }, func() { c.Close() }, err
		},
		"dflockd": func() (func(string) error, func(), error) {
			c, err := wire.DialDflockd(dflockd)
			return func(id string) error { _, err := c.Number("rpush", name, id); return err }, func() { c.Close() }, err
		},
		"ztick": func() (func(string) error, func(), error) {
			c, err := wire.DialZtick(ztick)
			return func(id string) error { return c.Set(id, time.Now().AddDate(1, 0, 0)) }, func() { c.Close() }, err
		},
	}
}

func (tr *Traffic) run(w *writer, protocol string, dial dialer) {
	for ; tr.ctx.Err() == nil; time.Sleep(10 * pace) {
		write, hangUp, err := dial()
		if err != nil {
			continue
		}
		for err == nil && tr.ctx.Err() == nil {
			id, began := tr.issue(protocol), time.Now()
			err = write(id)
			tr.record(w, protocol, id, time.Since(began), err)
			time.Sleep(pace)
		}
		hangUp()
	}
}

func (tr *Traffic) issue(protocol string) string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if tr.ledgers[protocol] == nil {
		tr.ledgers[protocol] = &ledger{sent: map[string]bool{}}
	}
	l := tr.ledgers[protocol]
	id := fmt.Sprintf("%s.%d", name, len(l.sent))
	l.sent[id] = false
	return id
}

func (tr *Traffic) record(w *writer, protocol, id string, took time.Duration, err error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if err != nil {
		w.Errors = append(w.Errors, fmt.Errorf("%s: %w", protocol, err))
		return
	}
	tr.ledgers[protocol].sent[id] = true
	tr.ledgers[protocol].acked++
	w.acked, w.Longest = w.acked+1, max(w.Longest, took)
}

// Progress waits until every writer whose node is running has had more writes acknowledged.
func (tr *Traffic) Progress() {
	tr.t.Helper()
	const more = 5
	acked := func(w *writer) int {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		return w.acked
	}
	for _, w := range tr.writers {
		if before := acked(w); w.node.Running() {
			harness.WaitFor(tr.t, "writes through "+w.node.Name, func() bool { return acked(w) >= before+more })
		}
	}
}

// Experience returns, and forgets, what a node's clients have seen.
func (tr *Traffic) Experience(n *harness.Node) (seen Experience) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	for _, w := range tr.writers {
		if w.node == n {
			seen.Errors, seen.Longest = append(seen.Errors, w.Errors...), max(seen.Longest, w.Longest)
			w.Experience = Experience{}
		}
	}
	return seen
}

// Roll calls restart on each node in turn. It requires that clients of the other
// nodes see no error, and returns the longest that one of their writes took.
func (tr *Traffic) Roll(nodes []*harness.Node, restart func(*harness.Node)) (longest time.Duration) {
	tr.t.Helper()
	for _, restarted := range nodes {
		restart(restarted)
		tr.Progress()
		for _, n := range nodes {
			if seen := tr.Experience(n); n != restarted {
				longest = max(longest, seen.Longest)
				if len(seen.Errors) > 0 {
					tr.t.Errorf("while %s restarted, clients of %s saw %v", restarted.Name, n.Name, seen.Errors)
				}
			}
		}
	}
	return longest
}

// Stop ends the writers.
func (tr *Traffic) Stop() {
	tr.cancel()
	tr.running.Wait()
}

// Check stops the writers and compares what they were told with what n holds.
func (tr *Traffic) Check(n *harness.Node) {
	t := tr.t
	t.Helper()
	tr.Stop()
	items, err := wire.Dflockd(t, n.Dflockd()).List(name)
	if err != nil {
		t.Fatal(err)
	}
	tr.compare("dflockd", items)

	jobs, err := wire.Ztick(t, n.Ztick()).Query(name)
	if err != nil {
		t.Fatal(err)
	}
	ids := make([]string, len(jobs))
	for i, job := range jobs {
		ids[i] = job.ID
	}
	tr.compare("ztick", ids)

	info, err := wire.Faktory(t, n.Faktory()).Info()
	if l, size := tr.ledgers["faktory"], info.Queues[name]; err != nil || size < l.acked || size > len(l.sent) {
		t.Errorf("faktory: %d jobs for %d pushes, %d of them acknowledged (%v)", size, len(l.sent), l.acked, err)
	}
}

func (tr *Traffic) compare(protocol string, stored []string) {
	tr.t.Helper()
	l, times := tr.ledgers[protocol], map[string]int{}
	for _, id := range stored {
		times[id]++
		if _, sent := l.sent[id]; !sent || times[id] > 1 {
			tr.t.Errorf("%s: %s was invented or doubled", protocol, id)
		}
	}
	for id, acked := range l.sent {
		if acked && times[id] == 0 {
			tr.t.Errorf("%s: %s was acknowledged and lost", protocol, id)
		}
	}
}
