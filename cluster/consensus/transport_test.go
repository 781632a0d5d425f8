package consensus

import (
	"log/slog"
	"net"
	"testing"

	"github.com/hashicorp/raft"

	"trivet/cluster/peer"
	"trivet/test/must"
)

func TestHeartbeatsQueueForTheMainLoop(t *testing.T) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	directory := peer.NewDirectory(peer.Card{Node: 1, Cluster: "c", Raft: socket.Addr().String()}, nil)
	network, err := peer.NewNetwork(socket, directory, [][]byte{[]byte("secret")}, slog.Default())
	must.Succeed(t, err)
	transport := newTransport(&Raft{self: 1}, network, raftLogger(slog.Default()))
	defer transport.Close()
	go network.Serve(t.Context(), map[peer.Service]peer.Handler{peer.Raft: transport.stream.Handle})

	transport.SetHeartbeatHandler(func(rpc raft.RPC) { rpc.Respond(&raft.AppendEntriesResponse{}, nil) })
	go func() {
		select {
		case rpc := <-transport.NetworkTransport.Consumer():
			rpc.Respond(&raft.AppendEntriesResponse{Term: 3, Success: true}, nil)
		case <-t.Context().Done():
		}
	}()
	if !transport.notify(serverID(1), 3, 0) {
		t.Fatal("the heartbeat took the fast path")
	}
}

func TestAnAppendIsTrimmedBySizeButNeverEmptied(t *testing.T) {
	for want, sizes := range map[int][]int{1: {appendBytes + 1, 1}, 2: {appendBytes - 1, 2, 1}, 3: {1, 1, 1}} {
		var request raft.AppendEntriesRequest
		for _, size := range sizes {
			request.Entries = append(request.Entries, &raft.Log{Data: make([]byte, size)})
		}
		must.Succeed(t, trim(&request, nil))
		if len(request.Entries) != want {
			t.Errorf("sizes %v: kept %d, want %d", sizes, len(request.Entries), want)
		}
	}
}
