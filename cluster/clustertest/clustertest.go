// Package clustertest runs a real one-node cluster inside a test's process,
// with Raft, a disk and loopback ports of its own.
package clustertest

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"trivet/cluster"
)

const readyDeadline = 30 * time.Second

// Config returns the settings of a lone node on free ports.
func Config(t testing.TB) cluster.Config {
	t.Helper()
	return cluster.Config{
		Name:            "n1",
		DataDir:         t.TempDir(),
		RaftAddr:        "127.0.0.1:0",
		GossipAddr:      "127.0.0.1:0",
		ElectionTimeout: 20 * time.Millisecond,
		Logger:          slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
}

// Start returns a ready node that stops with the test. Each setup runs before the node does.
func Start(t testing.TB, setup ...func(*cluster.Node)) *cluster.Node {
	t.Helper()
	return StartWith(t, Config(t), setup...)
}

// StartWith is Start with settings of the caller's.
func StartWith(t testing.TB, cfg cluster.Config, setup ...func(*cluster.Node)) *cluster.Node {
	t.Helper()
	node := Launch(t, cfg, setup...)
	for deadline := time.Now().Add(readyDeadline); node.Ready() != nil; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("node is not ready: %v", node.Ready())
		}
	}
	return node
}

// Launch is StartWith without waiting for the node to be ready.
func Launch(t testing.TB, cfg cluster.Config, setup ...func(*cluster.Node)) *cluster.Node {
	t.Helper()
	node, err := cluster.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	for _, prepare := range setup {
		prepare(node)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() { stopped <- node.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-stopped; err != nil {
			t.Errorf("node: %v", err)
		}
	})
	return node
}
