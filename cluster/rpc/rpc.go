// Package rpc carries the rare requests between nodes, such as to join or to remove
// a member. Each has a connection of its own, and is JSON so that releases can add fields.
//
// Invariants:
//   - A request that cannot have arrived fails with [outbox.ErrUnavailable], and one
//     that may have with [outbox.ErrOutcomeUnknown].
//   - The cluster's own errors keep their identity across the connection.
package rpc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	// ioTimeout bounds the reading of a request, and the writing of its response.
	ioTimeout  = 3 * time.Second
	retryPause = 25 * time.Millisecond
)

// Verb is what one node asks of another.
type Verb string

// The verbs.
const (
	Describe Verb = "describe"
	Pledge   Verb = "pledge"
	Digest   Verb = "digest"
	// Only the leader answers these.
	Join        Verb = "join"
	ListMembers Verb = "members"
	Remove      Verb = "remove"
	Transfer    Verb = "transfer"
)

// Request is a verb and its arguments.
type Request struct {
	Verb     Verb     `json:"verb"`
	Member   string   `json:"member,omitempty"`   // remove, transfer
	Index    uint64   `json:"index,omitempty"`    // digest
	Expect   int      `json:"expect,omitempty"`   // pledge
	Level    op.Level `json:"level,omitempty"`    // join: the highest that the build can apply
	Admitted bool     `json:"admitted,omitempty"` // join: only asks whether it is still a member
}

// Response describes the node that answers, and holds what the verb returns.
type Response struct {
	Error    string       `json:"error,omitempty"`
	Cluster  string       `json:"cluster,omitempty"`
	Founders []fsm.NodeID `json:"founders,omitempty"`
	Expect   int          `json:"expect,omitempty"`
	Digest   string       `json:"digest,omitempty"`
	Members  []Member     `json:"members,omitempty"`
	// Leaderless says that the node knows no leader.
	Leaderless bool `json:"leaderless,omitempty"`
	// Peers has the members' last known addresses, for an asker of the same cluster.
	Peers []peer.Card `json:"peers,omitempty"`
}

// Member describes one node of the cluster.
type Member struct {
	Name     string   `json:"node_id"`
	RaftID   string   `json:"raft_id"`
	RaftAddr string   `json:"raft_addr"`
	HTTPAddr string   `json:"http_addr"`
	Voter    bool     `json:"voter"`
	Leader   bool     `json:"leader"`
	Version  string   `json:"version"`
	MaxLevel op.Level `json:"max_feature_level"`
	// Reachable is the leader's finding in Members, and gossip's in Status.
	Reachable bool `json:"reachable"`
	// AppliedIndex and Lag, in entries, are as last reported to the leader. Only it knows them.
	AppliedIndex uint64 `json:"applied_index,omitempty"`
	Lag          uint64 `json:"lag,omitempty"`
}

// failure rebuilds the error that the other node returned, known by how its text begins.
func (r Response) failure() error {
	if r.Error == "" {
		return nil
	}
	for _, known := range []error{
		outbox.ErrUnavailable, outbox.ErrOutcomeUnknown, membership.ErrNoSuchMember, membership.ErrRefused, membership.ErrRemoved,
	} {
		if detail, ok := strings.CutPrefix(r.Error, known.Error()); ok {
			return fmt.Errorf("%w%s", known, detail)
		}
	}
	return errors.New(r.Error)
}

// Endpoint sends a node's requests, and takes those of others.
type Endpoint struct {
	Network   *peer.Network
	Directory *peer.Directory
	Answer    func(ctx context.Context, from peer.Card, req Request) (Response, error)

	Leader       func() fsm.NodeID // returns 0 while there is none
	ElectionWait time.Duration     // how long AskLeader waits for there to be one
	LeaderWait   time.Duration     // how long it waits in all, since the answer may take a hand-over
}

// Ask sends one request, which may be to this node itself, and keeps the addresses in the response.
func (e *Endpoint) Ask(ctx context.Context, to fsm.NodeID, req Request) (Response, error) {
	if self := e.Directory.Self(); to == self.Node {
		return e.Answer(ctx, self, req)
	}
	conn, err := e.Network.Dial(ctx, to, peer.Request)
	if err != nil {
		return Response{}, fmt.Errorf("%w: %w", outbox.ErrUnavailable, err)
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var resp Response
	err = peer.WriteJSON(conn, req)
	if err == nil {
		resp, err = peer.ReadJSON[Response](conn)
	}
	if err != nil {
		return Response{}, fmt.Errorf("%w: %w", outbox.ErrOutcomeUnknown, err)
	}
	for _, card := range resp.Peers {
		e.Directory.Learn(card)
	}
	return resp, resp.failure()
}

// AskLeader is Ask for whichever node leads. It waits out an election.
func (e *Endpoint) AskLeader(ctx context.Context, req Request) (Response, error) {
	ctx, cancel := context.WithTimeout(ctx, e.LeaderWait)
	defer cancel()
	for giveUp := time.Now().Add(e.ElectionWait); time.Now().Before(giveUp); {
		if leader := e.Leader(); leader != 0 {
			if resp, err := e.Ask(ctx, leader, req); !errors.Is(err, outbox.ErrUnavailable) {
				return resp, err
			}
		}
		if !wake.Sleep(ctx, retryPause) {
			break
		}
	}
	return Response{}, outbox.ErrUnavailable
}

// Handle is the [peer.Handler] for [peer.Request].
func (e *Endpoint) Handle(ctx context.Context, conn net.Conn, from peer.Card) {
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	req, err := peer.ReadJSON[Request](conn)
	if err != nil {
		return
	}
	resp, err := e.Answer(ctx, from, req)
	if err != nil {
		resp.Error = err.Error()
	}
	_ = conn.SetWriteDeadline(time.Now().Add(ioTimeout))
	_ = peer.WriteJSON(conn, resp) // the asker has its own timeout
}
