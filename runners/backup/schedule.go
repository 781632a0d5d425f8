package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"filippo.io/age"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
)

const (
	// MinEvery is the shortest period, since names go by the second.
	MinEvery = time.Second

	// poll is the longest that a step of the clock or a rise of the feature level goes unnoticed.
	poll = time.Second
	// A store is given up after one period without progress, within these bounds.
	minStall, maxStall = 5 * time.Second, time.Minute
	// The pause after a failure is a quarter of the period, and at most maxRetryPause.
	maxRetryPause = time.Minute
	// handOverGrace lets a backup that is almost done finish, so that the next leader need not repeat it.
	handOverGrace   = time.Second
	maxFailureBytes = 500
)

// Config is a node's settings for automatic backups.
type Config struct {
	Store      Store
	Every      time.Duration
	Keep       int // at least 1
	Recipients []age.Recipient
	Logger     *slog.Logger
}

// Schedule makes one backup in each period, whenever its node leads.
type Schedule struct {
	Config
	node    *cluster.Node
	started time.Time
	// busy is true while an attempt runs. A call to a dead file system cannot be cut short, so
	// that may be long after the attempt was given up.
	busy atomic.Bool
}

// Lead sets up a node that is not yet running.
func Lead(node *cluster.Node, cfg Config) *Schedule {
	s := &Schedule{Config: cfg, node: node, started: time.Now()}
	node.Lead(func(term *cluster.Term) {
		for warned := false; ; {
			wait, err := s.step(term)
			if err != nil && !warned {
				s.Logger.Warn("automatic backups wait", "reason", err)
				warned = true
			}
			select {
			case <-time.After(wait):
			case <-term.HandingOver():
				return
			case <-term.Context().Done():
				return
			}
		}
	})
	return s
}

// state returns how backups have gone, or why there can be none yet.
func (s *Schedule) state() (backups fsm.Backups, err error) {
	s.node.Peek(func(m *fsm.Machine) {
		backups = m.Backups()
		if m.Level() < op.ResilienceLevel && m.Index() > 0 {
			err = &fsm.LevelError{Needed: op.ResilienceLevel, Current: m.Level()}
		}
	})
	return backups, err
}

// step makes a backup if one is due, and returns how long to wait before the next step.
func (s *Schedule) step(term *cluster.Term) (time.Duration, error) {
	backups, err := s.state()
	if err != nil {
		if time.Since(s.started) < minStall {
			err = nil // a new cluster is about to raise its level
		}
		return poll / 10, err
	}
	now := s.node.Now().Wall
	if period, due := backups.Due(now, s.Every); !due {
		return min(poll, period.Add(s.Every).Time().Sub(now.Time())), nil
	}
	period, err := cluster.DoAsLeader(term, &fsm.BeginBackup{Every: s.Every})
	if err != nil {
		return poll, nil //nolint:nilerr // the term is over, or the clocks disagree, which is logged elsewhere
	}

	began := time.Now()
	end, err := s.attempt(term, period)
	switch {
	case errors.Is(err, context.Canceled):
		return poll, nil // the next leader makes it
	case err != nil:
		s.Logger.Warn("an automatic backup failed", "to", s.Store.String(), "error", err)
		end.Failure = strings.ToValidUTF8(err.Error()[:min(len(err.Error()), maxFailureBytes)], "")
	default:
		s.Logger.Info("made a backup", "to", Path(s.Store, end.Name), "bytes", end.Bytes, "took", time.Since(began))
	}
	// If this is lost with the term, the next leader makes the backup again, under the same name.
	_, _ = cluster.DoAsLeader(term, &end)
	if end.Name == "" {
		return min(s.Every/4, maxRetryPause), nil
	}
	return 0, nil
}

// attempt returns when the backup is done, the store has stalled, or leadership must move.
func (s *Schedule) attempt(term *cluster.Term, period op.Wall) (fsm.EndBackup, error) {
	if !s.busy.CompareAndSwap(false, true) {
		return fsm.EndBackup{}, errors.New("the store has still not answered an earlier attempt")
	}
	ctx, cancel := context.WithCancelCause(term.Context())
	defer cancel(nil)
	limit := min(max(s.Every, minStall), maxStall)
	stall := time.AfterFunc(limit, func() { cancel(fmt.Errorf("the store has made no progress for %v", limit)) })
	defer stall.Stop()

	var stored atomic.Pointer[fsm.EndBackup]
	stored.Store(&fsm.EndBackup{})
	done := make(chan error, 1)
	go func() {
		err := s.writeAndPrune(ctx, period, stored.Store, func() { stall.Reset(limit) })
		s.busy.Store(false)
		done <- err
	}()
	for handingOver := term.HandingOver(); ; {
		select {
		case err := <-done:
			if err != nil {
				err = cmp.Or(context.Cause(ctx), err)
			}
			return *stored.Load(), err
		case <-ctx.Done():
			return *stored.Load(), context.Cause(ctx)
		case <-handingOver:
			handingOver = nil
			time.AfterFunc(handOverGrace, func() { cancel(nil) })
		}
	}
}

func (s *Schedule) writeAndPrune(ctx context.Context, period op.Wall, stored func(*fsm.EndBackup), progress func()) error {
	maker := makerOf(s.node.Status().Cluster)
	name := Name(period.Time(), maker, len(s.Recipients) > 0)
	size, err := Write(ctx, s.Store, name, s.Recipients, func(to io.Writer) error { return s.node.Backup(ctx, to) }, progress)
	if err != nil {
		return err
	}
	stored(&fsm.EndBackup{Period: period, Name: name, Bytes: size})
	return prune(ctx, s.Store, maker, name, s.Keep, progress)
}

// Status is how the cluster's automatic backups are going.
type Status struct {
	fsm.Backups
	// Problem is why an operator is needed, or empty.
	Problem string
}

// Status answers from the local replica, with or without a quorum.
func (s *Schedule) Status() Status {
	if s.node.Installing() {
		return Status{}
	}
	backups, err := s.state()
	status := Status{Backups: backups, Problem: backups.Failure}
	// A node that has just started has not yet caught up, and so cannot tell.
	limit := 2*s.Every + minStall
	switch {
	case err != nil && time.Since(s.started) > minStall:
		status.Problem = err.Error()
	case status.Problem == "" && time.Since(s.started) > limit && time.Since(backups.Ended.Time()) > limit:
		status.Problem = "none has been made for two periods; is there a leader, and has it --backup-to?"
	}
	return status
}
