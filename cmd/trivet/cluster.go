package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cluster"
	"trivet/cmd/trivet/settings"
	"trivet/cmd/trivet/textfile"
	"trivet/fsm/op"
)

// minSecretBytes keeps the cluster's keys beyond guessing from a recorded packet.
const minSecretBytes = 16

type clusterSettings struct {
	NodeID          string        `group:"Node" placeholder:"NAME" help:"Name of this node, unique in its cluster. The default is the host's name."`
	DataDir         string        `group:"Node" default:"trivet-data" placeholder:"DIR" help:"Directory of the log and snapshots. It is created if missing."`
	MemoryBudget    settings.Size `group:"Node" default:"0" placeholder:"SIZE" help:"Memory, such as 2GiB, past which commands that add data are refused. 0 for no limit."`
	StaleReads      bool          `group:"Node" help:"Answer reads from the local replica without asking the leader. They may then return old data."`
	MaxFeatureLevel op.Level      `group:"Node" default:"0" placeholder:"N" help:"Hold the cluster's feature level at or below this, so that an upgrade can be rolled back. 0 for this build's highest."`

	Join              []string `group:"Cluster" placeholder:"HOST[:PORT]" help:"Nodes to gossip with. The list may include this node, and the port defaults to its gossip port."`
	BootstrapExpect   int      `group:"Cluster" default:"0" placeholder:"N" help:"Found a cluster once this many new nodes have met. With 0, a node joins an existing cluster, or stands alone if it has no nodes to join."`
	Replica           bool     `group:"Cluster" help:"Join as a read replica, which never votes or leads."`
	ClusterSecretFile string   `group:"Cluster" placeholder:"FILE" help:"File with a secret of 16 bytes or more that all nodes share. It turns on mutual TLS between them and encrypts gossip."`

	ElectionTimeout time.Duration `group:"Tuning" default:"${election_timeout}" help:"Silence from the leader after which a node may call an election."`
	CommitWait      time.Duration `group:"Tuning" default:"${commit_wait}" help:"How long a command waits for a leader and a majority before it gets an error."`
	DiskTimeout     time.Duration `group:"Tuning" default:"${disk_timeout}" help:"A write to the log that takes longer stops the node."`
	ClockTolerance  time.Duration `group:"Tuning" default:"${clock_tolerance}" help:"How far the leader's wall clock may be from the majority's."`
	SnapshotEntries uint64        `group:"Tuning" default:"${snapshot_entries}" help:"Log entries between snapshots."`
	TrailingEntries uint64        `group:"Tuning" default:"${trailing_entries}" help:"Log entries kept behind a snapshot, for followers that lag."`

	HandOverTimeout time.Duration `group:"Stopping" default:"${hand_over_timeout}" help:"How long a leader lets scheduled runs finish before it hands over."`
}

func clusterDefaults() kong.Vars {
	return kong.Vars{
		"election_timeout":  fmt.Sprint(cluster.DefaultElectionTimeout),
		"commit_wait":       fmt.Sprint(cluster.DefaultCommitWait),
		"disk_timeout":      fmt.Sprint(cluster.DefaultDiskTimeout),
		"clock_tolerance":   fmt.Sprint(cluster.DefaultClockTolerance),
		"snapshot_entries":  fmt.Sprint(cluster.DefaultSnapshotEntries),
		"trailing_entries":  fmt.Sprint(cluster.DefaultTrailingEntries),
		"hand_over_timeout": fmt.Sprint(cluster.DefaultHandOverTimeout),
	}
}

func (s *clusterSettings) config(addrs *addressSettings) (cluster.Config, error) {
	if err := s.check(); err != nil {
		return cluster.Config{}, err
	}
	secret, err := readClusterSecret(s.ClusterSecretFile)
	if err != nil {
		return cluster.Config{}, fmt.Errorf("--cluster-secret-file: %w", err)
	}
	cfg := cluster.Config{
		Name:                s.NodeID,
		DataDir:             s.DataDir,
		Version:             fullVersion(),
		RaftAddr:            addrs.RaftAddr.On(addrs.Bind),
		GossipAddr:          addrs.GossipAddr.On(addrs.Bind),
		AdvertiseHost:       addrs.Advertise,
		AdvertiseRaftPort:   int(addrs.AdvertiseRaftPort),
		AdvertiseGossipPort: int(addrs.AdvertiseGossipPort),
		Join:                s.Join,
		BootstrapExpect:     s.BootstrapExpect,
		Replica:             s.Replica,
		Secret:              secret,
		StaleReads:          s.StaleReads,
		MaxLevel:            s.MaxFeatureLevel,
		MemoryBudget:        uint64(s.MemoryBudget),
		ElectionTimeout:     s.ElectionTimeout,
		CommitWait:          s.CommitWait,
		DiskTimeout:         s.DiskTimeout,
		ClockTolerance:      s.ClockTolerance,
		HandOverTimeout:     s.HandOverTimeout,
		SnapshotEntries:     s.SnapshotEntries,
		TrailingEntries:     s.TrailingEntries,
	}
	return cfg, cfg.Check()
}

// check also tidies the list of nodes and fills in the name.
func (s *clusterSettings) check() (err error) {
	s.Join = strings.Fields(strings.Join(s.Join, " "))
	if s.NodeID == "" {
		if s.NodeID, err = os.Hostname(); err != nil {
			return fmt.Errorf("set --node-id, since the host's name is unknown: %w", err)
		}
	}
	// To the cluster's Config, zero means the default.
	for _, setting := range []struct {
		flag     string
		positive bool
	}{
		{"election-timeout", s.ElectionTimeout > 0}, {"commit-wait", s.CommitWait > 0},
		{"disk-timeout", s.DiskTimeout > 0}, {"clock-tolerance", s.ClockTolerance > 0},
		{"snapshot-entries", s.SnapshotEntries > 0}, {"trailing-entries", s.TrailingEntries > 0},
		{"hand-over-timeout", s.HandOverTimeout > 0},
	} {
		if !setting.positive {
			return fmt.Errorf("--%s must be above 0", setting.flag)
		}
	}
	switch {
	case s.DataDir == "":
		return errors.New("--data-dir must not be empty")
	case s.MaxFeatureLevel > op.MaxLevel:
		return fmt.Errorf("--max-feature-level is %d, but this build's highest is %d", s.MaxFeatureLevel, op.MaxLevel)
	default:
		return nil
	}
}

// readClusterSecret takes random bytes as they are. Of text it drops all white
// space, so that nodes agree however their copies were wrapped or saved.
func readClusterSecret(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	secret, err := textfile.ReadBytes(path)
	if err != nil {
		return nil, err
	}
	if text, err := textfile.Decode(path, secret); err == nil {
		secret = []byte(strings.Join(strings.Fields(text), ""))
	}
	if len(secret) < minSecretBytes {
		return nil, fmt.Errorf("%s holds fewer than %d bytes; make a secret with `openssl rand -hex 32`", path, minSecretBytes)
	}
	return secret, nil
}
