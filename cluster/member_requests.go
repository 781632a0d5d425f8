package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/peer"
	"trivet/cluster/wake"
	"trivet/fsm"
	"trivet/fsm/op"
)

// requestTimeout bounds the reading of a request, and the writing of its response.
const requestTimeout = 3 * time.Second

// verb is what one node asks of another, on a connection of its own.
type verb string

const (
	verbDescribe verb = "describe"
	verbPledge   verb = "pledge"
	verbDigest   verb = "digest"
	// Only the leader answers these.
	verbJoin     verb = "join"
	verbMembers  verb = "members"
	verbRemove   verb = "remove"
	verbTransfer verb = "transfer"
)

type request struct {
	Verb     verb     `json:"verb"`
	Member   string   `json:"member,omitempty"`   // remove, transfer
	Index    uint64   `json:"index,omitempty"`    // digest
	Expect   int      `json:"expect,omitempty"`   // pledge
	Level    op.Level `json:"level,omitempty"`    // join: the highest that the build can apply
	Admitted bool     `json:"admitted,omitempty"` // join: only asks whether it is still a member
}

type response struct {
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

// failure rebuilds the error that the other node returned, known by how its text begins.
func (r response) failure() error {
	if r.Error == "" {
		return nil
	}
	for _, known := range []error{ErrUnavailable, ErrOutcomeUnknown, ErrNoSuchMember, ErrRefused, ErrRemoved} {
		if detail, ok := strings.CutPrefix(r.Error, known.Error()); ok {
			return fmt.Errorf("%w%s", known, detail)
		}
	}
	return errors.New(r.Error)
}

// ask sends one request. If it cannot have arrived, the error is ErrUnavailable.
func (n *Node) ask(ctx context.Context, to fsm.NodeID, req request) (response, error) {
	if to == n.origin.Node {
		return n.answer(ctx, n.directory.Self(), req)
	}
	conn, err := n.network.Dial(ctx, to, peer.Request)
	if err != nil {
		return response{}, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var resp response
	err = peer.WriteJSON(conn, req)
	if err == nil {
		resp, err = peer.ReadJSON[response](conn)
	}
	if err != nil {
		return response{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	for _, card := range resp.Peers {
		n.directory.Learn(card)
	}
	return resp, resp.failure()
}

// askLeader waits out an election, and allows the leader the time for a hand-over.
func (n *Node) askLeader(ctx context.Context, req request) (response, error) {
	ctx, cancel := context.WithTimeout(ctx, n.cfg.HandOverTimeout+3*n.cfg.CommitWait)
	defer cancel()
	for giveUp := time.Now().Add(n.cfg.CommitWait); time.Now().Before(giveUp); {
		if leader := n.raft.Leader(); leader != 0 {
			if resp, err := n.ask(ctx, leader, req); !errors.Is(err, ErrUnavailable) {
				return resp, err
			}
		}
		if !wake.Sleep(ctx, redialPause) {
			break
		}
	}
	return response{}, ErrUnavailable
}

func (n *Node) serveRequest(ctx context.Context, conn net.Conn, from peer.Card) {
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout))
	req, err := peer.ReadJSON[request](conn)
	if err != nil {
		return
	}
	resp, err := n.answer(ctx, from, req)
	if err != nil {
		resp.Error = err.Error()
	}
	_ = conn.SetWriteDeadline(time.Now().Add(requestTimeout))
	_ = peer.WriteJSON(conn, resp) // the asker has its own timeout
}

func (n *Node) answer(ctx context.Context, from peer.Card, req request) (response, error) {
	self := n.currentIdentity()
	resp := response{Cluster: self.Cluster, Founders: self.Founders, Expect: n.cfg.BootstrapExpect, Leaderless: n.raft.Leader() == 0}
	if from.Cluster != "" && from.Cluster == resp.Cluster {
		resp.Peers, _ = n.memberCards()
	}
	switch {
	case req.Verb == verbDescribe:
		return resp, nil
	case req.Verb == verbPledge:
		return resp, n.pledgeTo(from.Node, req.Expect)
	case from.Cluster == "" || from.Cluster != resp.Cluster:
		return resp, ErrUnavailable
	case req.Verb == verbDigest:
		var err error
		resp.Digest, err = n.digestAt(ctx, req.Index)
		return resp, err
	}

	t := n.term.Load()
	if t == nil {
		return resp, ErrUnavailable
	}
	confirming, cancel := context.WithTimeout(ctx, n.cfg.CommitWait)
	defer cancel()
	if err := t.Confirm(confirming); err != nil {
		return resp, err
	}
	switch req.Verb {
	case verbJoin:
		return resp, t.admit(ctx, membership.Applicant{ID: from.Node, Name: from.Name, MaxLevel: req.Level, WasMember: req.Admitted})
	case verbMembers:
		resp.Members = n.describe(t.view())
		return resp, nil
	case verbRemove:
		return resp, t.remove(ctx, req.Member)
	case verbTransfer:
		return resp, t.transferTo(ctx, req.Member)
	default:
		return resp, fmt.Errorf("%w: node %s does not know the request %q", ErrRefused, n.cfg.Name, req.Verb)
	}
}
