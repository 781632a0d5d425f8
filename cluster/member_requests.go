package cluster

import (
	"context"
	"fmt"

	"trivet/cluster/membership"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
)

// answer serves a request of another node, or of this one.
func (n *Node) answer(ctx context.Context, from peer.Card, req rpc.Request) (resp rpc.Response, err error) {
	resp = n.joiner.Describe(from)
	brief, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
	defer cancel()
	switch {
	case req.Verb == rpc.Describe:
		// A newcomer ties itself to a cluster that has a leader, so one that has only just lost it must not seem to.
		resp.Leaderless = resp.Leaderless || from.Cluster == "" && !n.hasMajority(ctx)
		return resp, nil
	case req.Verb == rpc.Pledge:
		return resp, n.joiner.Pledge(from.Node, req.Expect)
	case from.Cluster == "" || from.Cluster != resp.Cluster:
		return resp, ErrUnavailable
	case req.Verb == rpc.Digest:
		resp.Digest, err = n.replica.digestAt(brief, req.Index)
		return resp, err
	}

	t := n.term.Load()
	if t == nil {
		return resp, ErrUnavailable
	}
	if err := t.Confirm(brief); err != nil {
		return resp, err
	}
	switch req.Verb {
	case rpc.Join:
		return resp, t.admit(ctx, membership.Applicant{ID: from.Node, Name: from.Name, MaxLevel: req.Level, WasMember: req.Admitted})
	case rpc.ListMembers:
		resp.Members = n.roster.describe(t.view())
		return resp, nil
	case rpc.Remove:
		return resp, t.remove(ctx, req.Member)
	case rpc.Transfer:
		return resp, t.transferTo(ctx, req.Member)
	default:
		return resp, fmt.Errorf("%w: node %s does not know the request %q", ErrRefused, n.cfg.Name, req.Verb)
	}
}

// hasMajority reports whether a majority of voters confirms this node's leader now.
func (n *Node) hasMajority(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, membership.MaxLag)
	defer cancel()
	return n.catchUp(ctx) == nil
}
