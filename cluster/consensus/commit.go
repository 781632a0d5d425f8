package consensus

import (
	"context"
	"errors"
	"time"

	"github.com/hashicorp/raft"

	"trivet/cluster/wake"
	"trivet/fsm"
)

// stuckTransfers is how many election timeouts a transfer may block the log.
const stuckTransfers = 20

// Barrier returns once the replica has applied all that earlier leaders committed.
func (l *Leader) Barrier() error {
	return l.append(func() error { return await(l.ctx, l.raft.library.Barrier(0)) })
}

// Commit appends an entry, and passes its receipts to applied once it is applied here. It returns
// when the next entry may be appended: after that, or sooner if the followers are far away.
// encode runs again for each attempt, so that the entry's stamp is fresh. Calls must not overlap.
//
// If an entry fails after Commit has returned, then leadership is lost, and applied is never called.
func (l *Leader) Commit(encode func() []byte, applied func([]fsm.Receipt)) error {
	return l.append(func() error {
		previous := l.lastCommand.Load()
		entry, result := l.raft.library.Apply(encode(), 0), make(chan error, 1)
		l.unapplied.Add(1)
		go func() {
			err := entry.Error()
			l.unapplied.Add(-1)
			if err == nil {
				applied(entry.Response().([]fsm.Receipt))
			}
			result <- err
		}()
		for {
			var paced <-chan time.Time
			if pace := l.Pace(); pace > 0 {
				paced = time.After(pace)
			}
			select {
			case err := <-result:
				return err
			case <-l.ctx.Done(): // Raft leaves some futures unanswered at shutdown
				return l.ctx.Err()
			case <-paced:
				// An entry that is on disk can no longer be refused, so the next cannot overtake it.
				if index := l.lastCommand.Load(); index > previous && l.synced.Load() >= index && l.unapplied.Load() < maxOverlap {
					return nil
				}
			}
		}
	})
}

// Pace is the least time from one entry to the next while the first is uncommitted, or 0 if entries do not overlap.
func (l *Leader) Pace() time.Duration { return time.Duration(l.pace.Load()) }

// append tries again while a transfer of leadership is undecided.
func (l *Leader) append(try func() error) error {
	for began := time.Now(); ; {
		if l.raft.Term() != l.term {
			return raft.ErrLeadershipLost
		}
		err := try()
		if !errors.Is(err, raft.ErrLeadershipTransferInProgress) {
			return err
		}
		if time.Since(began) > stuckTransfers*l.raft.electionTimeout {
			// Only a restart clears it: https://github.com/hashicorp/raft/issues/696.
			l.raft.fail(errors.New("a transfer of leadership is stuck; start this node again"))
			return err
		}
		if !wake.Sleep(l.ctx, transferPause) {
			return err
		}
	}
}

// noteStored follows an entry of this term into the log, where the feeds can read it.
func (l *Leader) noteStored(entry *raft.Log) {
	if entry.Type == raft.LogCommand {
		l.lastCommand.Store(entry.Index)
	}
	raise(&l.stored, entry.Index)
	l.wakeFollowers()
}

// noteSynced follows it onto the disk.
func (l *Leader) noteSynced(entry *raft.Log) {
	raise(&l.synced, entry.Index)
	l.wakeFollowers()
}

// await is Future.Error with a way out: Raft leaves some futures unanswered at shutdown.
func await(ctx context.Context, future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
