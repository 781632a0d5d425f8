package fsm

import (
	"errors"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

func init() {
	register(kinds, partCore, []op.Definition[Machine]{
		op.Define(32, (*BeginBackup).Apply, op.Traits{Level: op.ResilienceLevel}),
		op.Define(33, (*EndBackup).Apply, op.Traits{Level: op.ResilienceLevel}),
	}, func(m *Machine) *Machine { return m })
}

// ErrNoBackupDue means that the present period has its backup, or that the time of day is not agreed.
var ErrNoBackupDue = errors.New("no backup is due")

// Backups is how automatic backups have gone. It lets a new leader carry on where the last one
// stopped, and every node report on them.
type Backups struct {
	// The latest that succeeded.
	Period op.Wall // the start of the period that it is for
	Ended  op.Wall
	Name   string
	Bytes  int64
	// Failure is why the latest attempt failed, or empty if it succeeded.
	Failure string
}

// Fields implements [codec.Value].
func (b *Backups) Fields(c *codec.Codec) {
	codec.Int(c, &b.Period)
	codec.Int(c, &b.Ended)
	codec.String(c, &b.Name)
	codec.Int(c, &b.Bytes)
	codec.String(c, &b.Failure)
}

// Due returns the start of the period that now lies in, and whether that lacks its backup.
// Periods count from 1970, so that all leaders agree on them.
func (b Backups) Due(now op.Wall, every time.Duration) (period op.Wall, due bool) {
	if every <= 0 {
		return 0, false
	}
	period = now - now%op.Wall(every)
	// A backup that is far in the future was made by a wrong calendar, and must not hold up the rest.
	return period, b.Period < period || b.Period > now.Add(every)
}

// Backups returns how automatic backups have gone.
func (m *Machine) Backups() Backups { return m.backups }

// BeginBackup asks whether a backup is due, by a calendar that a majority agrees with. It changes
// nothing. Its result is the start of the period.
type BeginBackup struct{ Every time.Duration }

// Fields implements [codec.Value].
func (b *BeginBackup) Fields(c *codec.Codec) { codec.Int(c, &b.Every) }

// Apply implements [op.Op].
func (b *BeginBackup) Apply(m *Machine, tx *op.Tx) (op.Wall, error) {
	period, due := m.backups.Due(tx.Wall, b.Every)
	if !due || !tx.WallAgreed {
		return 0, ErrNoBackupDue
	}
	return period, nil
}

// EndBackup records an attempt. It has failed if it has no Name. With both a Name and a Failure,
// the backup is good, but older ones could not be removed.
type EndBackup struct {
	Period  op.Wall
	Name    string
	Bytes   int64
	Failure string
}

// Fields implements [codec.Value].
func (e *EndBackup) Fields(c *codec.Codec) {
	codec.Int(c, &e.Period)
	codec.String(c, &e.Name)
	codec.Int(c, &e.Bytes)
	codec.String(c, &e.Failure)
}

// Apply implements [op.Op].
func (e *EndBackup) Apply(m *Machine, tx *op.Tx) (op.None, error) {
	if e.Name != "" {
		m.backups = Backups{Period: e.Period, Ended: tx.Wall, Name: e.Name, Bytes: e.Bytes}
	}
	m.backups.Failure = e.Failure
	return op.None{}, nil
}
