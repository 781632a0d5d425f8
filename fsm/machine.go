package fsm

import (
	"fmt"

	"trivet/fsm/access"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// partID names a kind of state in entries and snapshots. None is ever reused.
type partID uint8

const (
	partCore partID = iota
	partSignals
	partLocks
	partValues
	partJobs
	partSchedule
	partCron
	partProxied
	partAccess
	partCount
)

// Machine is one replica. It is not safe for concurrent use; see [Machine.Clone].
type Machine struct {
	Signals  *signals.State
	Locks    *locks.State
	Values   *values.State
	Jobs     *jobs.State
	Schedule *schedule.State
	Cron     *cron.State
	Proxied  *proxied.State
	Access   *access.State

	header
	nodes nodeTable
}

// New returns the state of a cluster with an empty log.
func New() *Machine {
	m := &Machine{header: header{level: op.BaseLevel}}
	m.Signals = signals.New()
	m.Locks = locks.New(m.Signals)
	m.Values = values.New(m.Signals)
	m.Jobs = jobs.New(m.Locks)
	m.Schedule = schedule.New(m.Jobs, m.Signals)
	m.Cron = cron.New(m.Jobs, m.Schedule)
	m.Proxied = proxied.New()
	m.Access = access.New()
	return m
}

// Clone returns, at once, a copy that other goroutines may read while m goes on.
func (m *Machine) Clone() *Machine {
	c := &Machine{header: m.header, nodes: m.nodes.clone()}
	c.Signals = m.Signals.Clone()
	c.Locks = m.Locks.Clone(c.Signals)
	c.Values = m.Values.Clone(c.Signals)
	c.Jobs = m.Jobs.Clone(c.Locks)
	c.Schedule = m.Schedule.Clone(c.Jobs, c.Signals)
	c.Cron = m.Cron.Clone(c.Jobs, c.Schedule)
	c.Proxied = m.Proxied.Clone()
	c.Access = m.Access.Clone()
	return c
}

// parts returns each kind of state in the order of its partID, from partSignals.
func (m *Machine) parts() [partCount - 1]op.Part {
	return [...]op.Part{m.Signals, m.Locks, m.Values, m.Jobs, m.Schedule, m.Cron, m.Proxied, m.Access}
}

// Index returns the position in the log that the state reflects.
func (m *Machine) Index() uint64 { return m.index }

// Now returns the clocks of the latest entry.
func (m *Machine) Now() op.Now { return m.now }

// Level returns the cluster's feature level.
func (m *Machine) Level() op.Level { return m.level }

// Next returns when the leader must next propose an entry, if only to move time on.
func (m *Machine) Next() op.Deadlines {
	next := op.NoDeadlines()
	for _, part := range m.parts() {
		next = next.Earliest(part.Next())
	}
	return next
}

// Result is what one command returned.
type Result struct {
	Value any
	Err   error
}

// Receipt holds the results of a batch that took effect, one for each command.
type Receipt struct {
	Origin  Origin
	Seq     uint64
	Results []Result
}

// Outcome is all that an entry has to say to the outside world.
type Outcome struct {
	Receipts   []Receipt
	Deliveries []op.Delivery
}

// Pass records a log position that holds nothing for the state machine.
func (m *Machine) Pass(index uint64) { m.index = index }

// Apply runs the entry that was committed at index in the given term. After an
// error the replica must stop: going on without the entry would fork the state.
func (m *Machine) Apply(index, term uint64, data []byte) (Outcome, error) {
	stamp, batches, err := decodeEntry(data)
	if err != nil {
		return Outcome{}, fmt.Errorf("log entry %d: %w", index, err)
	}
	m.index = index
	if stamp.Term != term {
		// Its leader was deposed and elected again between stamping and appending it.
		// That stamp could shorten a lease granted in between; senders will try again.
		return Outcome{}, nil
	}

	tx := m.begin(stamp)
	for _, conn := range m.Proxied.Expire(tx) {
		m.drop(tx, op.Span{First: conn, Last: conn}, op.KeepGrants)
	}
	for _, part := range m.parts() {
		tx.BeginPhase()
		part.Advance(tx)
	}
	tx.BeginPhase()
	var outcome Outcome
	for _, b := range batches {
		if session, fresh := m.admit(tx, b.origin, b.seq); fresh {
			outcome.Receipts = append(outcome.Receipts, m.run(tx, session, b))
		}
	}
	m.lastFence = tx.LastFence
	m.Proxied.Count(tx.Deliveries)
	outcome.Deliveries = tx.Deliveries
	return outcome, nil
}

// begin moves the clocks to the entry's stamp.
func (m *Machine) begin(stamp Stamp) *op.Tx {
	elapsed := max(m.now.Elapsed, stamp.Elapsed)
	wall := stamp.Wall
	if !stamp.WallAgreed {
		wall = m.now.Wall.Add(elapsed.Sub(m.now.Elapsed))
	}
	m.now = op.Now{Wall: wall, Elapsed: elapsed}
	return &op.Tx{
		Now:        m.now,
		Index:      m.index,
		Level:      m.level,
		WallAgreed: stamp.WallAgreed,
		LeaderWall: stamp.Wall,
		MayRun:     stamp.WallAgreed && !stamp.HandingOver,
		Seed:       stamp.Seed,
		LastFence:  m.lastFence,
	}
}

func (m *Machine) run(tx *op.Tx, session op.Session, b batch) Receipt {
	receipt := Receipt{Origin: b.origin, Seq: b.seq, Results: make([]Result, len(b.calls))}
	for i, call := range b.calls {
		result := &receipt.Results[i]
		if call.kind.Level > m.level {
			result.Err = &LevelError{Needed: call.kind.Level, Current: m.level}
			continue
		}
		tx.Conn = 0
		if call.conn != 0 {
			tx.Conn = session.Conn(call.conn)
		}
		result.Value, result.Err = call.kind.apply(call.command, m, tx)
	}
	tx.Conn = 0
	return receipt
}

func (m *Machine) drop(tx *op.Tx, gone op.Span, how op.Departure) {
	for _, part := range m.parts() {
		part.Drop(tx, gone, how)
	}
}
