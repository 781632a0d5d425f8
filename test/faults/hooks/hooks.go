// Package hooks injects faults into a node's clock, disk, network and state machine. No product code imports it: the fault tests patch
// it into a binary of their own, and steer it through a file that each node polls.
package hooks

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"sync/atomic"
	"time"
)

// FileVariable names the environment variable that holds the path of a node's Settings, as JSON.
const FileVariable = "FAULTS_HOOK_FILE"

// What the hooks log when a fault bites, so that a test can tell that it took hold.
const (
	ReportClock    = "fault hook: read a wrong clock"
	ReportDelay    = "fault hook: delayed a message"
	ReportSlowSync = "fault hook: slowed a sync"
	ReportDiskFull = "fault hook: refused a write"
	ReportPowerCut = "fault hook: cut the power"
)

const pollInterval = 10 * time.Millisecond

// Settings say what is wrong with a node. The zero value is a healthy one.
type Settings struct {
	ClockOffset time.Duration
	DiskFull    bool
	DiskHangs   bool
	// SyncDelay is added to each sync of the log.
	SyncDelay time.Duration
	// NetworkDelay is added to all that the node sends to the others, except gossip.
	NetworkDelay time.Duration
	// PowerCut kills the process, after undoing this share of the writes that are not yet synced.
	PowerCut float64
	// PowerCutAt does the same, losing all of them, at a step of the next snapshot that the node writes.
	PowerCutAt SnapshotStep
}

// A SnapshotStep is a moment in the writing of a snapshot.
type SnapshotStep int

const (
	// HalfWritten is before the snapshot is synced. The cut loses half of its file.
	HalfWritten SnapshotStep = iota + 1
	// JustFinished is after the snapshot has its name, and before the log that it replaces is dropped.
	JustFinished
)

// Write replaces the settings in a node's file.
func (s Settings) Write(path string) error {
	content, err := json.Marshal(s)
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

var (
	current                                   atomic.Pointer[Settings]
	reportOffset, reportDelay, reportSlowSync reporter
)

// A reporter logs a fault when it first bites, and not each time.
type reporter struct{ last atomic.Int64 }

func (r *reporter) once(report string, amount time.Duration) {
	if r.last.Swap(int64(amount)) != int64(amount) && amount != 0 {
		fmt.Fprintln(os.Stderr, report, amount)
	}
}

func init() {
	current.Store(&Settings{})
	path := os.Getenv(FileVariable)
	if path == "" {
		return
	}
	load(path)
	go func() {
		for range time.Tick(pollInterval) {
			load(path)
		}
	}()
}

func load(path string) {
	var settings Settings
	content, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(content, &settings)
	}
	if err != nil {
		panic(err)
	}
	previous := current.Swap(&settings)
	if *previous != settings {
		for _, r := range []*reporter{&reportOffset, &reportDelay, &reportSlowSync} {
			r.last.Store(0)
		}
	}
	if settings.PowerCut > 0 && previous.PowerCut == 0 {
		// The next sync is the worst moment for it, but an idle node has none.
		time.AfterFunc(10*pollInterval, func() { cutPower(settings.PowerCut) })
	}
}

// Poison in a log entry makes the state machine panic, as a bug in a command would.
const Poison = "fault-hook-poison"

// Applying is called before each entry is applied.
func Applying(entry []byte) {
	if bytes.Contains(entry, []byte(Poison)) {
		panic("fault hook: a poisoned entry")
	}
}

// ClockOffset returns what to add to the wall clock.
func ClockOffset() time.Duration {
	offset := current.Load().ClockOffset
	reportOffset.once(ReportClock, offset)
	return offset
}
