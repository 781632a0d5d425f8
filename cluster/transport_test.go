package cluster

import (
	"context"
	"log/slog"
	"net"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
)

func TestHeartbeatsQueueForTheMainLoop(t *testing.T) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	node := &Node{logger: slog.Default()}
	node.origin.Node = 1
	node.directory = peer.NewDirectory(peer.Card{Node: 1, Cluster: "c", Raft: socket.Addr().String()}, nil)
	if node.network, err = peer.NewNetwork(socket, node.directory, []byte("secret"), node.logger); err != nil {
		t.Fatal(err)
	}
	node.transport = newTransport(node, raftLogger(node.logger))
	defer node.transport.Close()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go node.servePeers(ctx)

	node.transport.SetHeartbeatHandler(func(rpc raft.RPC) { rpc.Respond(&raft.AppendEntriesResponse{}, nil) })
	go func() {
		select {
		case rpc := <-node.transport.NetworkTransport.Consumer():
			rpc.Respond(&raft.AppendEntriesResponse{Term: 3, Success: true}, nil)
		case <-ctx.Done():
		}
	}()
	if !node.transport.notify(peer.ServerID(1), 3, 0) {
		t.Fatal("the heartbeat took the fast path")
	}
}

func TestAnAppendIsTrimmedBySizeButNeverEmptied(t *testing.T) {
	for want, sizes := range map[int][]int{1: {appendBytes + 1, 1}, 2: {appendBytes - 1, 1, 1}, 3: {1, 1, 1}} {
		var request raft.AppendEntriesRequest
		for _, size := range sizes {
			request.Entries = append(request.Entries, &raft.Log{Data: make([]byte, size)})
		}
		if trim(&request); len(request.Entries) != want {
			t.Errorf("sizes %v: kept %d, want %d", sizes, len(request.Entries), want)
		}
	}
}
