// Package workload has the clients of the fault tests and the checkers of their histories.
//
// A workload is one file: roles that use a feature through its wire protocol, and a checker that is
// a function of the history alone. To add one, list it in All, and give its checker a good and a
// bad history in checkers_test.go.
package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"trivet/test/faults/history"
)

const (
	meanThinkTime = 50 * time.Millisecond
	// minSuccesses of each vital verb, and minSuccessShare of a workload's operations, keep a
	// cluster that refuses everything from passing.
	minSuccesses    = 3
	minSuccessShare = 0.5
)

// A Role is one step of a client, repeated for the whole round. Each node has a client in each role.
type Role func(*Client)

// A Workload exercises and checks one feature. It serves one round.
type Workload struct {
	Name   string
	Setup  func(*Client) error // optional; runs before any role
	Roles  []Role
	Finish func(*Client) error // optional; runs after healing, and again until it returns nil
	Check  func(history.Ops) error
	Vital  []string // verbs that must succeed for the check to mean anything
}

// All returns a fresh set of every workload. Any that leaves no job behind comes before jobs, which counts all.
func All() []Workload {
	return []Workload{registers(), counters(), lists(), locks(), workflows(), policies(), withJobHistory(jobs()), schedules(), events(), recurring()}
}

// Judge checks the workload's part of a history.
func (w Workload) Judge(all history.Ops) error {
	ops := all.Of(w.Name)
	if err := w.Check(ops); err != nil {
		return fmt.Errorf("%s: %w", w.Name, err)
	}
	for _, verb := range w.Vital {
		if done := len(ops.Done(verb)); done < minSuccesses {
			return fmt.Errorf("%s: %w: %s did %d times", w.Name, ErrTooFew, verb, done)
		}
	}
	unknown := len(ops.Where(func(op history.Op) bool { return op.Outcome == history.Unknown }))
	if float64(len(ops)-unknown) < minSuccessShare*float64(len(ops)) {
		return fmt.Errorf("%s: %w: %d of %d have no known outcome", w.Name, ErrTooFew, unknown, len(ops))
	}
	return nil
}

// ErrTooFew means that a history proves too little.
var ErrTooFew = errors.New("too few operations succeeded")

// A Target is a node as its clients know it.
type Target struct {
	Name                    string
	Faktory, Dflockd, Ztick string
	// Term returns the Raft term of the leader that the node follows or is.
	Term func() (uint64, error)
	// Request calls the node's HTTP API.
	Request func(method, path, body string) (code int, reply string, err error)
}

// A Stage is what the workloads of a round share.
type Stage struct {
	Seed    uint64
	History *history.Recorder
	Dir     string          // for files that runners write
	Targets func() []Target // the present members; safe for concurrent use

	clients int
}

// Start runs the workloads' set-up, then their roles until stop is called.
func (s *Stage) Start(ctx context.Context, workloads []Workload) (stop func(), err error) {
	for _, w := range workloads {
		if err := s.retry(ctx, w, w.Setup); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for _, w := range workloads {
		for _, role := range w.Roles {
			for seat := range s.Targets() {
				c := s.newClient(ctx, w, seat)
				running.Go(func() {
					defer c.disconnect()
					for c.Sleep(time.Duration(c.Rand.Int64N(int64(2 * meanThinkTime)))) {
						role(c)
					}
				})
			}
		}
	}
	return func() { cancel(); running.Wait() }, nil
}

// Finish makes the workloads' last observations of a healed cluster.
func (s *Stage) Finish(ctx context.Context, workloads []Workload) error {
	var failures []error
	for _, w := range workloads {
		failures = append(failures, s.retry(ctx, w, w.Finish))
	}
	return errors.Join(failures...)
}

func (s *Stage) retry(ctx context.Context, w Workload, step func(*Client) error) error {
	if step == nil {
		return nil
	}
	const limit = 30 * time.Second
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	c := s.newClient(ctx, w, s.clients)
	defer c.disconnect()
	for {
		err := step(c)
		if err == nil {
			return nil
		}
		if !c.Sleep(meanThinkTime) {
			return fmt.Errorf("%s, on a healthy cluster: %w", w.Name, err)
		}
	}
}

func (s *Stage) newClient(ctx context.Context, w Workload, seat int) *Client {
	s.clients++
	return &Client{
		Rand: rand.New(rand.NewPCG(s.Seed, uint64(s.clients))),
		ctx:  ctx, stage: s, workload: w.Name, id: s.clients, seat: seat,
	}
}
