package dflockd

import (
	"errors"
	"time"

	"trivet/cluster"
	"trivet/fsm/op"
)

// errAnswerLost means that a wait ended in the log, and this node skipped the entry.
var errAnswerLost = errors.New("the end of the wait was missed")

// errGaveUp is still answered, since a client that has only half-closed may have sent more requests.
var errGaveUp = errors.New("the client closed before its request committed")

// wait is a request that may block, and the commands that end it.
type wait[S any] struct {
	timeout  time.Duration
	timedOut error          // what to say if the time runs out first
	withdraw op.Op[S, bool] // asks the log who won: the timeout (true) or the answer
	abandon  op.Command     // undoes the request if its client is given up on
}

// await blocks a request that was sent at the given time and has been queued. It
// returns the event that answers it.
func (w wait[S]) await(s *session, sent time.Time) (op.Event, error) {
	s.inbox.block()
	hungUp, stopWatching := s.conn.WatchHangup()
	defer stopWatching()
	timer := time.NewTimer(w.timeout - time.Since(sent))
	defer timer.Stop()

	var event op.Event
	var err error
	select {
	case event = <-s.inbox.answer:
	case <-timer.C:
		event, err = w.expire(s)
	case <-hungUp:
	case <-s.conn.Context().Done():
	}

	// A write to a client that has just closed would seem to succeed.
	select {
	case <-hungUp:
	default:
		if event != nil || err != nil {
			return event, err
		}
	}
	s.inbox.handBack(event)
	cluster.Post(s.client, w.abandon)
	return nil, errGone
}

// expire lets log order decide between a timeout and an answer that may be on its way.
func (w wait[S]) expire(s *session) (op.Event, error) {
	withdrawn, err := commit(s.client, w.withdraw)
	select {
	case event := <-s.inbox.answer:
		return event, nil
	default:
	}
	if withdrawn {
		return nil, w.timedOut
	}
	cluster.Post(s.client, w.abandon)
	return nil, errors.Join(errAnswerLost, err)
}

// undoIfUnknown follows a command whose outcome is not known with one that undoes it.
// A connection's commands apply in order, so the pair comes to nothing either way.
func (s *session) undoIfUnknown(err error, undo op.Command) {
	if errors.Is(err, cluster.ErrOutcomeUnknown) {
		cluster.Post(s.client, undo)
	}
}

// unsettled reports whether a command failed for want of a majority rather than by the log's verdict.
func unsettled(err error) bool {
	return errors.Is(err, cluster.ErrOutcomeUnknown) || errors.Is(err, cluster.ErrUnavailable)
}
