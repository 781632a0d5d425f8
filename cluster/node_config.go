package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"trivet/cluster/consensus"
	"trivet/fsm/op"
)

// Defaults for the fields of Config that are left zero.
const (
	DefaultElectionTimeout = 350 * time.Millisecond
	DefaultCommitWait      = 4 * time.Second // Faktory's clients give up after 5 s
	DefaultDiskTimeout     = 10 * time.Second
	DefaultClockTolerance  = 500 * time.Millisecond
	DefaultHandOverTimeout = 30 * time.Second
	DefaultSnapshotEntries = 65536
	DefaultTrailingEntries = 20480
)

// Config describes one node. Nothing in it changes what a log entry means.
type Config struct {
	Name    string // what people call the node; its ID is made with its data directory
	DataDir string
	Version string

	RaftAddr, GossipAddr string // to bind
	AdvertiseHost        string // a name or IP; empty for the bound address
	AdvertiseRaftPort    int    // 0 for the bound port
	AdvertiseGossipPort  int
	HTTPAddr             string   // only shown in lists of members
	Secrets              [][]byte // for mutual TLS and gossip encryption: the first is used, and all are accepted

	Join            []string // gossip addresses of other nodes
	BootstrapExpect int      // how many new nodes found a cluster; 0 means 1, or never if Join is set
	Replica         bool     // join without a vote

	StaleReads   bool     // serve reads without asking the leader
	MaxLevel     op.Level // hold the cluster's feature level at or below this
	MemoryBudget uint64   // bytes of live heap past which data is refused; 0 for no limit

	ElectionTimeout time.Duration // silence after which a follower stands for election
	CommitWait      time.Duration // how long a command or read may wait
	DiskTimeout     time.Duration // a log write that takes longer stops the node
	ClockTolerance  time.Duration // wall clocks this close agree
	HandOverTimeout time.Duration // how long a leader's work may delay a hand-over
	SnapshotEntries uint64        // entries between snapshots, at most
	TrailingEntries uint64        // entries kept behind a snapshot for slow followers, at most

	Logger *slog.Logger
	// ObserveCommit, if set, hears how long each of this node's batches took to be applied here. It must be quick.
	ObserveCommit func(time.Duration)
}

func (c Config) withDefaults() Config {
	if len(c.Join) == 0 && !c.Replica {
		c.BootstrapExpect = cmp.Or(c.BootstrapExpect, 1)
	}
	c.MaxLevel = min(cmp.Or(c.MaxLevel, op.MaxLevel), op.MaxLevel)
	c.ElectionTimeout = cmp.Or(c.ElectionTimeout, DefaultElectionTimeout)
	c.CommitWait = cmp.Or(c.CommitWait, DefaultCommitWait)
	c.DiskTimeout = cmp.Or(c.DiskTimeout, DefaultDiskTimeout)
	c.ClockTolerance = cmp.Or(c.ClockTolerance, DefaultClockTolerance)
	c.HandOverTimeout = cmp.Or(c.HandOverTimeout, DefaultHandOverTimeout)
	c.SnapshotEntries = cmp.Or(c.SnapshotEntries, DefaultSnapshotEntries)
	c.TrailingEntries = max(cmp.Or(c.TrailingEntries, DefaultTrailingEntries), consensus.MinTrailingEntries)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c
}

// Check returns the error that Open would give for these settings, without opening anything.
func (c Config) Check() error { return c.withDefaults().validate() }

func (c Config) validate() error {
	const shortestTimeout = 10 * time.Millisecond
	switch {
	case c.Name == "":
		return errors.New("the node needs a name")
	case c.BootstrapExpect < 0:
		return errors.New("the number of nodes to expect cannot be negative")
	case c.Replica && c.BootstrapExpect > 0:
		return errors.New("a read replica cannot found a cluster; give it only nodes to join")
	case c.Replica && len(c.Join) == 0:
		return errors.New("a read replica needs nodes to join")
	case min(c.ElectionTimeout, c.CommitWait, c.DiskTimeout, c.ClockTolerance) < shortestTimeout:
		return fmt.Errorf("the cluster's timeouts and clock tolerance must be at least %v", shortestTimeout)
	default:
		return nil
	}
}
