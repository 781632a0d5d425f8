package join

import (
	"context"
	"errors"
	"fmt"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/outbox"
	"trivet/cluster/rpc"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm/op"
)

const (
	joinPause = 100 * time.Millisecond
	meetPause = time.Second
	// joinWarnAfter is how long a node may look for its cluster before it says what it is waiting for.
	joinWarnAfter = 3 * time.Second
)

// keepMembership gets the node into a cluster, and stops it if it is refused or removed.
func (j *Joiner) keepMembership(ctx context.Context) {
	for j.currentIdentity().Cluster == "" {
		if err := j.findCluster(ctx); err != nil && !j.waitToJoin(ctx, err) {
			return
		}
	}
	if id := j.currentIdentity(); len(id.Founders) > 0 && !id.Admitted {
		if err := j.cfg.Raft.Found(ctx, id.Founders); err != nil && ctx.Err() == nil {
			j.cfg.Fail(err)
		}
	}
	for !j.currentIdentity().Admitted {
		if !j.join(ctx) {
			return
		}
	}
	// Nobody tells a removed node, so one that has lost its leader asks.
	for wake.Sleep(ctx, meetPause) {
		if !j.cfg.Linked() {
			if err := j.askToJoin(ctx, true); errors.Is(err, membership.ErrRemoved) {
				j.cfg.Fail(err)
			}
		}
	}
}

// join makes one attempt, and reports whether to go on.
func (j *Joiner) join(ctx context.Context) bool {
	var err error
	if !j.cfg.Raft.IsMember(j.self) {
		err = j.askToJoin(ctx, false)
	}
	if err == nil {
		err = j.updateIdentity(func(id *store.Identity) { id.Admitted = true })
	}
	if errors.Is(err, membership.ErrRefused) {
		j.cfg.Fail(fmt.Errorf("cannot join: %w", err))
		return false
	}
	return err == nil || j.waitToJoin(ctx, err)
}

func (j *Joiner) waitToJoin(ctx context.Context, why error) bool {
	if j.running() > joinWarnAfter && ctx.Err() == nil {
		j.cfg.Logger.Warn("waiting to join a cluster", "reason", why)
	}
	return wake.Sleep(ctx, joinPause)
}

// askToJoin tries the peers in turn; all but the leader decline.
func (j *Joiner) askToJoin(ctx context.Context, admitted bool) error {
	for _, id := range j.cfg.Gossip.Alive() {
		attempt, cancel := context.WithTimeout(ctx, j.cfg.RequestWait)
		_, err := j.cfg.Peers.Ask(attempt, id, rpc.Request{Verb: rpc.Join, Level: op.MaxLevel, Admitted: admitted})
		cancel()
		if err == nil || errors.Is(err, membership.ErrRefused) || errors.Is(err, membership.ErrRemoved) {
			return err
		}
	}
	return outbox.ErrUnavailable
}
