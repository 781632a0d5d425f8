package faults

import (
	"errors"
	"fmt"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

const (
	// progressLimit is how soon a cluster must take writes again, once it has a healthy majority.
	progressLimit = 5 * time.Second
	// A node serves if it answers servedInARow writes and as many reads, each within promptReply.
	servedInARow = 3
	promptReply  = time.Second
)

// requireProgress requires that a write through some node succeeds within progressLimit.
func (r *round) requireProgress(when string) {
	took, err := untilEnoughPass(r.members, 1, progressLimit, write)
	if err != nil {
		r.judge(fmt.Errorf("no progress within %v %s: %w", progressLimit, when, err))
		return
	}
	r.note("progress %v %s", took, when)
}

// requireService requires that a majority of the members serves while a fault lasts. One node is
// too few: a leader that nobody can reach still serves its own clients.
func (r *round) requireService(limit time.Duration, fault string) {
	took, err := untilEnoughPass(r.members, len(r.members)/2+1, limit, serves)
	if err != nil {
		r.judge(fmt.Errorf("no majority served within %v during %s: %w", limit, fault, err))
		return
	}
	r.note("a majority served %v into %s", took, fault)
}

// untilEnoughPass repeats a check on all nodes at once, and returns how long it took until it had
// passed on enough of them.
func untilEnoughPass(nodes []*harness.Node, enough int, limit time.Duration, check func(*harness.Node) error) (time.Duration, error) {
	type result struct {
		after time.Duration
		err   error
	}
	began, results, decided := time.Now(), make(chan result, len(nodes)), make(chan struct{})
	defer close(decided)
	for _, n := range nodes {
		go func() {
			err := harness.Poll(limit, func() error {
				select {
				case <-decided:
					return nil
				default:
					return check(n)
				}
			})
			after := time.Since(began).Round(time.Millisecond)
			if err == nil && after > limit {
				err = fmt.Errorf("it took %v", after)
			}
			if err != nil {
				err = fmt.Errorf("%s: %w", n.Name, err)
			}
			results <- result{after, err}
		}()
	}
	var failures []error
	for passed := 0; passed+len(failures) < len(nodes); {
		r := <-results
		if r.err != nil {
			failures = append(failures, r.err)
			continue
		}
		passed++
		if passed == enough {
			return r.after, nil
		}
	}
	return 0, errors.Join(failures...)
}

func write(n *harness.Node) error {
	client, err := wire.DialDflockd(n.Dflockd(), wire.Timeout(progressLimit))
	if err != nil {
		return err
	}
	defer client.Close()
	_, err = client.Incr("progress", 1)
	return err
}

func serves(n *harness.Node) error {
	client, err := wire.DialDflockd(n.Dflockd(), wire.Timeout(promptReply))
	if err != nil {
		return err
	}
	defer client.Close()
	for range servedInARow {
		if _, err := client.Incr("progress", 1); err != nil {
			return err
		}
		if _, err := client.Counter("progress"); err != nil {
			return err
		}
	}
	return nil
}
