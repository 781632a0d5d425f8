package jobs

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// beatMargin is added to the time between a worker's last two heartbeats to give the least
// silence that counts. It exceeds the 5 s in which the cluster notices that a node is lost,
// so a worker whose heartbeats are going to a dead node is never taken for dead itself.
const beatMargin = 7 * time.Second

// watch is the deadline for a sign of life from a worker that holds jobs of a queue with
// [Policy.RescueAfter]. It runs on elapsed time, which stands still while there is no leader.
type watch struct {
	wid, queue string
	// deadline is Never for a worker that has sent no heartbeat. It is also Never from the loss
	// of the worker's node until the worker is heard again, since it may be unable to reach another.
	deadline op.Elapsed
}

func (w *watch) Fields(c *codec.Codec) {
	codec.String(c, &w.wid)
	codec.String(c, &w.queue)
	codec.Int(c, &w.deadline)
}

type watches struct{ byWorker, byDeadline ordered.Set[watch] }

func watchOrder(a, b watch) int {
	return cmp.Or(strings.Compare(a.wid, b.wid), strings.Compare(a.queue, b.queue))
}

func newWatches() watches {
	return watches{
		byWorker:   ordered.NewSet(func(a, b watch) bool { return watchOrder(a, b) < 0 }),
		byDeadline: ordered.NewSet(func(a, b watch) bool { return cmp.Or(cmp.Compare(a.deadline, b.deadline), watchOrder(a, b)) < 0 }),
	}
}

func (ws watches) clone() watches { return watches{ws.byWorker.Clone(), ws.byDeadline.Clone()} }

func (ws watches) put(w watch) {
	ws.delete(w.wid, w.queue)
	ws.byWorker.Set(w)
	ws.byDeadline.Set(w)
}

func (ws watches) delete(wid, queue string) {
	old, found := ws.byWorker.Delete(watch{wid: wid, queue: queue})
	if found {
		ws.byDeadline.Delete(old)
	}
}

func (ws watches) of(wid string) []watch {
	if ws.byWorker.Len() == 0 {
		return nil
	}
	return slices.Collect(ws.byWorker.Range(watch{wid: wid}, func(w watch) bool { return w.wid == wid }))
}

// watchFromNow starts or renews the watch on a worker that has just shown that it is alive.
func (s *State) watchFromNow(tx *op.Tx, wid, queue string) {
	after := s.policyOf(queue).RescueAfter
	if after == 0 || wid == "" {
		return
	}
	w := watch{wid: wid, queue: strings.Clone(queue), deadline: op.Never}
	if worker, known := s.workers.Get(wid); known && worker.hasBeaten && worker.Connections > 0 {
		w.deadline = tx.Elapsed.Add(max(after, worker.beatGap+beatMargin))
	}
	s.watches.put(w)
}

// heardFrom follows a worker's heartbeat or new connection.
func (s *State) heardFrom(tx *op.Tx, wid string) {
	for _, w := range s.watches.of(wid) {
		s.watchFromNow(tx, wid, w.queue)
	}
}

// lostTouchWith follows the end of one of a worker's connections.
func (s *State) lostTouchWith(tx *op.Tx, worker *Worker, how op.Departure) {
	for _, w := range s.watches.of(worker.WID) {
		switch {
		case how == op.KeepGrants:
			w.deadline = op.Never
		case worker.Connections == 0 && worker.hasBeaten:
			w.deadline = min(w.deadline, tx.Elapsed.Add(s.policyOf(w.queue).RescueAfter))
		}
		s.watches.put(w)
	}
}

// unwatchIfIdle follows the end of a reservation.
func (s *State) unwatchIfIdle(r *Reservation) {
	if s.watches.byWorker.Len() == 0 {
		return
	}
	if _, busy := s.firstHeld(r.Queue, r.WID); !busy {
		s.watches.delete(r.WID, r.Queue)
	}
}

// rewatchQueue follows a change of a queue's RescueAfter. Deadlines count from now, and stopped ones stay stopped.
func (s *State) rewatchQueue(tx *op.Tx, queue string) {
	after, previous := s.policyOf(queue).RescueAfter, ""
	for r := range s.reservedFrom(queue) {
		if r.WID == previous {
			continue
		}
		previous = r.WID
		w, watched := s.watches.byWorker.Get(watch{wid: r.WID, queue: queue})
		_, connected := s.workers.Get(r.WID)
		switch {
		case after == 0:
			s.watches.delete(r.WID, queue)
		case watched && w.deadline == op.Never:
		case watched && !connected:
			w.deadline = tx.Elapsed.Add(after)
			s.watches.put(w)
		default:
			s.watchFromNow(tx, r.WID, queue)
		}
	}
}

// rescueJobs fails the jobs of workers whose deadline has passed.
func (s *State) rescueJobs(tx *op.Tx) {
	for !tx.Exhausted() {
		w, found := s.watches.byDeadline.Min()
		if !found || w.deadline > tx.Elapsed {
			return
		}
		if r, busy := s.firstHeld(w.queue, w.wid); busy {
			s.rescue(tx, r)
		} else {
			s.watches.delete(w.wid, w.queue)
		}
	}
}
