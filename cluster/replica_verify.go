package cluster

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/rpc"
	"trivet/fsm"
)

const (
	// A checkpoint pins the state as it was, so few are kept, and not for long.
	maxCheckpoints = 8
	checkpointLife = 30 * time.Second
	digestTimeout  = 2 * time.Minute
)

// Verification compares the replicas at one index of the log.
type Verification struct {
	Index uint64 `json:"index"`
	// Agreed is true if every member answered, and all with the same digest.
	Agreed   bool            `json:"agreed"`
	Replicas []ReplicaDigest `json:"replicas"`
}

// ReplicaDigest is one member's hash of its whole state, or why it gave none.
type ReplicaDigest struct {
	Name   string `json:"node_id"`
	Digest string `json:"digest,omitempty"`
	Error  string `json:"error,omitempty"`
}

// Verify has every member hash its state as of one entry. Writes go on meanwhile.
func (n *Node) Verify(ctx context.Context) (Verification, error) {
	index, err := Do(ctx, n, &fsm.Checkpoint{})
	if err != nil {
		return Verification{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, digestTimeout)
	defer cancel()
	members := n.roster.view().Members
	slices.SortFunc(members, func(a, b membership.Member) int { return cmp.Compare(a.Name, b.Name) })
	result := Verification{Index: index, Agreed: true, Replicas: make([]ReplicaDigest, len(members))}
	var asking sync.WaitGroup
	for i, member := range members {
		asking.Go(func() {
			resp, err := n.peers.Ask(ctx, member.ID, rpc.Request{Verb: rpc.Digest, Index: index})
			result.Replicas[i] = ReplicaDigest{Name: member.Name, Digest: resp.Digest}
			if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrOutcomeUnknown) {
				result.Replicas[i].Error = "unreachable"
			} else if err != nil {
				result.Replicas[i].Error = err.Error()
			}
		})
	}
	asking.Wait()
	for _, replica := range result.Replicas {
		result.Agreed = result.Agreed && replica.Error == "" && replica.Digest == result.Replicas[0].Digest
	}
	return result, nil
}

// digestAt hashes the state as of a checkpoint, waiting for that entry until ctx ends.
func (r *replica) digestAt(ctx context.Context, index uint64) (string, error) {
	if r.advanced.Await(ctx, func() bool { return r.Applied() >= index }) != nil {
		return "", membership.ErrBehind
	}
	machine := r.checkpoints.at(index)
	if machine == nil {
		return "", errors.New("it has passed that entry without keeping its state; try again")
	}
	return machine.Digest(), nil
}

// checkpoints holds the states that Verify may ask for.
type checkpoints struct {
	mu     sync.Mutex
	states map[uint64]*fsm.Machine
}

func (c *checkpoints) keep(index uint64, machine *fsm.Machine) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.states == nil {
		c.states = map[uint64]*fsm.Machine{}
	}
	c.states[index] = machine
	if len(c.states) > maxCheckpoints {
		delete(c.states, slices.Min(slices.Collect(maps.Keys(c.states))))
	}
	time.AfterFunc(checkpointLife, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.states, index)
	})
}

func (c *checkpoints) at(index uint64) *fsm.Machine {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.states[index]
}

// clear lets go of the states that Verify has pinned.
func (c *checkpoints) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.states)
}
