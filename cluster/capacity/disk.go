package capacity

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster/store"
	"trivet/cluster/wake"
)

// Growth is an amount of log.
type Growth struct{ Entries, Bytes int64 }

// Disk keeps enough of a node's disk free for its next snapshots and for its log.
type Disk struct {
	space        func() (store.Space, error)
	measureState func() int64
	logger       *slog.Logger

	entries, bytes atomic.Int64            // applied since the node started
	reading        atomic.Pointer[reading] // nil if the file system does not tell

	mu         sync.Mutex
	atSnapshot Growth // how much had been applied at the latest snapshot
	stateBytes int64  // the size of a snapshot, as last measured
	measuredAt Growth
	rested     time.Time // when the state may be measured again
}

// A reading is the result of one check.
type reading struct {
	space    store.Space
	applied  int64 // bytes, when it was taken
	headroom int64
}

// NewDisk returns a Disk that needs Watch to run. measureState returns the size that a snapshot
// would have now, and may take as long as writing one.
func NewDisk(space func() (store.Space, error), snapshotBytes int64, measureState func() int64, logger *slog.Logger) *Disk {
	d := &Disk{space: space, stateBytes: snapshotBytes, measureState: measureState, logger: logger}
	d.read()
	return d
}

// headroom returns how many bytes of data may still be added to a state whose snapshot takes stateBytes.
//
// The next snapshot is written beside the last, and the one after that beside the next. So each
// new byte needs room three times: in the log and in both.
func headroom(space store.Space, stateBytes int64) int64 {
	spare := space.Free + space.Unfinished - stateBytes - max(stateBytes-space.Snapshot, 0)
	return min((spare-space.Reserve()/4)/2, (spare+space.Reusable-space.Reserve())/3)
}

// Applied counts an entry of the log.
func (d *Disk) Applied(bytes int) {
	d.entries.Add(1)
	d.bytes.Add(int64(bytes))
}

// Total returns how much log has been applied since the node started.
func (d *Disk) Total() Growth { return Growth{d.entries.Load(), d.bytes.Load()} }

// SinceSnapshot returns how much log the next snapshot would replace.
func (d *Disk) SinceSnapshot() Growth {
	d.mu.Lock()
	defer d.mu.Unlock()
	total := d.Total()
	return Growth{total.Entries - d.atSnapshot.Entries, total.Bytes - d.atSnapshot.Bytes}
}

// Snapshotted records a new snapshot, and what Total was when it began.
func (d *Disk) Snapshotted(bytes int64, at Growth) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.atSnapshot, d.stateBytes, d.measuredAt = at, bytes, at
}

// Space returns the latest reading of the file system, or false if it gives none.
func (d *Disk) Space() (space store.Space, known bool) {
	if r := d.reading.Load(); r != nil {
		return r.space, true
	}
	return store.Space{}, false
}

// Headroom returns how many bytes of data could still be added at the last check.
func (d *Disk) Headroom() int64 {
	if r := d.reading.Load(); r != nil {
		return max(r.headroom, 0)
	}
	return 0
}

// Short reports whether there was no room for more data at the last check.
func (d *Disk) Short() bool {
	r := d.reading.Load()
	return r != nil && r.headroom <= 0
}

// Admits reports whether there is room for a command that adds data, behind backlog bytes of others.
// It counts all that was applied since the last check, so that a burst cannot outrun the checks.
func (d *Disk) Admits(bytes int, backlog int64) bool {
	r := d.reading.Load()
	if r == nil {
		return true
	}
	ahead := d.bytes.Load() - r.applied + backlog
	return ahead < r.headroom && ahead+int64(bytes) < r.space.LogRoom()
}

// CheckSnapshot returns [store.ErrNoRoom] unless a snapshot would fit now.
func (d *Disk) CheckSnapshot() error {
	space, err := d.space()
	if err != nil || space.FitsSnapshot(d.estimateState()) {
		return nil //nolint:nilerr // without a reading, only trying can tell
	}
	if bytes := d.measure(); !space.FitsSnapshot(bytes) {
		return fmt.Errorf("%w of %d bytes; %d are free", store.ErrNoRoom, bytes, space.Free)
	}
	return nil
}

// Watch checks the disk until ctx ends.
func (d *Disk) Watch(ctx context.Context) {
	for wasShort := false; wake.Sleep(ctx, wake.UntilTick(checkPeriod)); {
		d.check()
		space, _ := d.Space()
		short := d.Short()
		switch {
		case short:
			d.logger.Warn("short of disk space; refusing commands that add data", "free_bytes", space.Free)
		case wasShort:
			d.logger.Info("there is enough disk space again")
		}
		wasShort = short
	}
}

// check measures the state if the room is tight, since the estimate does not see what was deleted.
func (d *Disk) check() {
	space, err := d.space()
	d.mu.Lock()
	worthMeasuring := d.measuredAt != d.Total() && time.Now().After(d.rested)
	d.mu.Unlock()
	if err == nil && worthMeasuring && headroom(space, d.estimateState()) < space.Reserve() {
		d.measure()
	}
	d.read()
}

func (d *Disk) read() {
	applied := d.bytes.Load()
	space, err := d.space()
	if err != nil {
		d.reading.Store(nil)
		return
	}
	d.reading.Store(&reading{space, applied, headroom(space, d.estimateState())})
}

// estimateState takes all of the log since the last measurement for new data.
func (d *Disk) estimateState() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stateBytes + d.bytes.Load() - d.measuredAt.Bytes
}

func (d *Disk) measure() int64 {
	began, at := time.Now(), d.Total()
	bytes := d.measureState()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stateBytes, d.measuredAt, d.rested = bytes, at, time.Now().Add(restFactor*time.Since(began))
	return bytes
}
