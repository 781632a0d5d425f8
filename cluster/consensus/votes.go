package consensus

import "github.com/hashicorp/raft"

// hashicorp/raft refuses its vote to a candidate that has none in the voter's own configuration.
// That configuration may be stale, so a voter that was down while the members changed would
// never help to elect a newer member. The Raft thesis (section 4.1) requires such votes.
//
// The library looks the candidate up by the request's ID, and uses that for nothing else: the vote
// goes to the request's Addr. So the ID is replaced by one that passes. Both ends do so, since
// either may run a release that does not. A removed node still disturbs nobody: its log is
// behind, and voters that have a leader refuse every candidate.

// RequestPreVote implements [raft.WithPreVote].
func (t *transport) RequestPreVote(id raft.ServerID, target raft.ServerAddress,
	shared *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse,
) error {
	if t.raft.standsAside() {
		return errResigned
	}
	request := *shared
	request.ID = []byte(id) // the voter's own
	return retryStaleConns(func() error { return t.NetworkTransport.RequestPreVote(id, target, &request, response) })
}

// RequestVote implements [raft.Transport].
func (t *transport) RequestVote(id raft.ServerID, target raft.ServerAddress,
	shared *raft.RequestVoteRequest, response *raft.RequestVoteResponse,
) error {
	request := *shared
	request.ID = nil // which skips the look-up, though not for a pre-vote
	return retryStaleConns(func() error { return t.NetworkTransport.RequestVote(id, target, &request, response) })
}

// acceptAnyCandidate does the same to a request that has arrived.
func (t *transport) acceptAnyCandidate(rpc raft.RPC) {
	switch request := rpc.Command.(type) {
	case *raft.RequestVoteRequest:
		request.ID = nil
	case *raft.RequestPreVoteRequest:
		if voters := t.raft.Voters(); len(voters) > 0 {
			request.ID = []byte(serverID(voters[0]))
		}
	}
}
