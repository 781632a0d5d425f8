package server

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cluster"
)

// storageSettings say where a node keeps its data, and how much it may hold.
type storageSettings struct {
	DataDir      string       `group:"Node" default:"trivet-data" placeholder:"DIR" help:"Directory of the log and snapshots. It is created if missing."`
	MemoryBudget memoryBudget `group:"Node" default:"auto" placeholder:"SIZE" help:"Memory, such as 2GiB, past which commands that add data are refused. auto for about 70% of the cgroup's limit or the machine's memory; 0 for no limit."`

	DiskTimeout     time.Duration `group:"Tuning" default:"${disk_timeout}" help:"A write to the log that takes longer stops the node."`
	SnapshotEntries uint64        `group:"Tuning" default:"${snapshot_entries}" help:"Log entries between snapshots."`
	TrailingEntries uint64        `group:"Tuning" default:"${trailing_entries}" help:"Log entries kept behind a snapshot, for followers that lag."`
}

func storageDefaults() kong.Vars {
	return kong.Vars{
		"disk_timeout":     fmt.Sprint(cluster.DefaultDiskTimeout),
		"snapshot_entries": fmt.Sprint(cluster.DefaultSnapshotEntries),
		"trailing_entries": fmt.Sprint(cluster.DefaultTrailingEntries),
	}
}

// configure checks the settings and puts them into cfg.
func (s *storageSettings) configure(cfg *cluster.Config) error {
	if s.DataDir == "" {
		return errors.New("--data-dir must not be empty")
	}
	if info, err := os.Stat(s.DataDir); err == nil && !info.IsDir() {
		return fmt.Errorf("--data-dir: %s is not a directory", s.DataDir)
	}
	cfg.DataDir = s.DataDir
	cfg.MemoryBudget = s.MemoryBudget.bytes(availableMemory())
	cfg.DiskTimeout = s.DiskTimeout
	cfg.SnapshotEntries = s.SnapshotEntries
	cfg.TrailingEntries = s.TrailingEntries
	return cmp.Or(
		aboveZero("disk-timeout", s.DiskTimeout),
		aboveZero("snapshot-entries", s.SnapshotEntries),
		aboveZero("trailing-entries", s.TrailingEntries),
	)
}
