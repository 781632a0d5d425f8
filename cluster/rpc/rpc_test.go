package rpc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"trivet/cluster/membership"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/test/must"
)

func serve(t *testing.T, id fsm.NodeID, answer func(context.Context, peer.Card, Request) (Response, error)) *Endpoint {
	t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	directory := peer.NewDirectory(peer.Card{Node: id, Boot: 1, Raft: socket.Addr().String()}, nil)
	network, err := peer.NewNetwork(socket, directory, nil, slog.New(slog.DiscardHandler))
	must.Succeed(t, err)
	e := &Endpoint{Network: network, Directory: directory, Answer: answer, ElectionWait: time.Minute, LeaderWait: time.Minute}
	go network.Serve(t.Context(), map[peer.Service]peer.Handler{peer.Request: e.Handle})
	return e
}

func TestAnErrorSaysWhetherTheRequestMayHaveArrived(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	asker := serve(t, 1, nil)
	asker.Directory.Learn(serve(t, 2, func(served context.Context, _ peer.Card, req Request) (Response, error) {
		if req.Verb == Transfer {
			giveUp()
			<-served.Done()
		}
		return Response{}, fmt.Errorf("%w: %s", membership.ErrNoSuchMember, req.Member)
	}).Directory.Self())

	if _, err := asker.Ask(ctx, 2, Request{Verb: Remove, Member: "n7"}); !errors.Is(err, membership.ErrNoSuchMember) || !strings.HasSuffix(err.Error(), ": n7") {
		t.Errorf("answered: %v", err)
	}
	if _, err := asker.Ask(ctx, 3, Request{Verb: Remove}); !errors.Is(err, outbox.ErrUnavailable) {
		t.Errorf("to an unknown node: %v", err)
	}
	if _, err := asker.Ask(ctx, 2, Request{Verb: Transfer}); !errors.Is(err, outbox.ErrOutcomeUnknown) {
		t.Errorf("given up after it arrived: %v", err)
	}
}

func TestAskLeaderWaitsOutAnElectionAndKeepsAddresses(t *testing.T) {
	asker := serve(t, 1, func(context.Context, peer.Card, Request) (Response, error) { return Response{}, outbox.ErrUnavailable })
	asker.Directory.Learn(serve(t, 2, func(context.Context, peer.Card, Request) (Response, error) {
		return Response{Peers: []peer.Card{{Node: 7, Boot: 1}}}, nil
	}).Directory.Self())
	leaders := []fsm.NodeID{1, 0, 3, 2} // deposed, none, unreachable, and at last one that answers
	asker.Leader = func() (next fsm.NodeID) {
		next, leaders = leaders[0], leaders[1:]
		return next
	}
	_, err := asker.AskLeader(t.Context(), Request{Verb: ListMembers})
	if _, known := asker.Directory.Lookup(7); err != nil || !known {
		t.Fatalf("%v; the address is known: %v", err, known)
	}
}
