package jobs

import (
	"cmp"
	"slices"
	"sort"

	"trivet/fsm/locks"
	"trivet/fsm/op"
)

// Obstacle is what keeps a job in its queue. Of several, the first in this order is named.
type Obstacle uint8

// The obstacles.
const (
	ByPause    Obstacle = iota
	ByLock              // its own
	ByThrottle          // the queue's, or its group's concurrency
	ByWorker            // nobody fetches from the queue
	ByRate              // the queue's, or its group's
	ByTurn              // nothing but the jobs ahead, or workers that are busy
)

// Wait says why a job that is in a queue is not running.
type Wait struct {
	For     Obstacle
	Ahead   int        // jobs that will be handed out first, if all else stays as it is
	Until   op.Elapsed // only ByRate: when the next token is due
	Lock    string     // only ByLock
	Group   string
	Grouped bool // the queue has groups
}

// Wait explains a job of a queue. It may visit every group and every connection, so call it on a clone.
func (s *State) Wait(entry Entry, demand Demand) (w Wait) {
	job, id := entry.Job.Unpack(), entry.Key.ID
	q, known := s.queues.Get(job.Queue)
	if !known {
		return w
	}
	w.For, w.Until = s.obstacle(q, demand)
	w.Ahead = countBelow(q.jobs, id)
	if p, found := s.policies.Get(q.name); found && p.order != nil {
		w.Group, w.Grouped = p.groupOf(&job), p.GroupBy != ""
		if p.order.covers(id) {
			w.Ahead = p.order.ahead(w.Group, p.placeOf(&job, id))
		}
		if own, until := p.groupObstacle(w.Group); own < w.For || own == w.For && until > w.Until {
			w.For, w.Until = own, until
		}
	}
	if _, blocked := q.blocked.Get(id); blocked && !q.paused {
		w.For, w.Lock = ByLock, job.Options().Lock
	}
	return w
}

// QueueObstacle says what holds up all the jobs of a queue. It returns ByTurn if nothing does, or if it has none.
func (s *State) QueueObstacle(name string, demand Demand) Obstacle {
	q, known := s.queues.Get(name)
	switch {
	case !known || q.jobs.Len()+q.blocked.Len() == 0:
		return ByTurn
	case q.jobs.Len() == 0 && !q.paused:
		return ByLock
	}
	obstacle, _ := s.obstacle(q, demand)
	if p, found := s.policies.Get(name); found && p.order != nil && p.order.ready.Len() == 0 {
		if group, _, hasGroup := p.order.groups.Min(); hasGroup {
			own, _ := p.groupObstacle(group)
			return min(obstacle, own)
		}
	}
	return obstacle
}

func (s *State) obstacle(q *queue, demand Demand) (Obstacle, op.Elapsed) {
	p, hasPolicy := s.policies.Get(q.name)
	switch {
	case q.paused:
		return ByPause, 0
	case s.unthrottled(q.name, 1) == 0 || s.everyWorkerIsThrottled(q.name, demand):
		return ByThrottle, 0
	case demand.Workers[q.name] == 0 && !demand.Incomplete:
		return ByWorker, 0
	case hasPolicy && p.tokens(s.now) == 0:
		return ByRate, p.bucket.due
	default:
		return ByTurn, 0
	}
}

func (s *State) everyWorkerIsThrottled(queue string, demand Demand) bool {
	t, throttled := s.throttles.Get(queue)
	workers := int64(demand.Workers[queue])
	return throttled && t.PerWorker > 0 && workers > 0 && s.slots.taken.get(queue)/workers >= t.PerWorker
}

func (p *policyState) groupObstacle(name string) (Obstacle, op.Elapsed) {
	if p.isFull(name) {
		return ByThrottle, 0
	}
	if until, resting := p.order.resting.Get(name); resting {
		return ByRate, until
	}
	return ByTurn, 0
}

// ahead counts the jobs before one of a group: its own group's, and one of each other group for every turn.
// A group that is at its limit holds up no other.
func (o *order) ahead(name string, place uint64) int {
	own, found := o.groups.Get(name)
	if !found {
		return 0
	}
	below := func(limit member) int {
		return sort.Search(o.members.Len(), func(position int) bool {
			m, _ := o.members.GetAt(position)
			return !m.before(limit)
		})
	}
	turns := below(member{own.number, place}) - below(member{own.number, 0})
	count := turns
	for _, ready := range o.ready.Scan {
		switch other, _ := o.groups.Get(ready); {
		case other.turn < own.turn:
			count += min(other.size, turns+1)
		case other.turn > own.turn:
			count += min(other.size, turns)
		}
	}
	return count
}

// LockUser is a job that holds a lock, or is the first of its queue to wait for it.
type LockUser struct {
	JID, Queue string
	WID        string      // only if it is reserved
	Owner      locks.Owner // the connection that fetched it, while that is open
}

// LockUsers returns the job that holds a lock, or the zero value, and those that wait for it, in the order of their claims.
func (s *State) LockUsers(lock string) (holder LockUser, waiters []LockUser) {
	if r, held := s.lockHolders.Get(lock); held {
		fetcher, _ := s.fetchers.Get(r.conn)
		holder = LockUser{JID: r.JID, Queue: r.Queue, WID: r.WID, Owner: fetcher.Owner}
	}
	claims := s.claims.byLock.Range(&lineClaim{lock: lock}, func(claim *lineClaim) bool { return claim.lock == lock })
	for _, claim := range slices.SortedFunc(claims, func(a, b *lineClaim) int { return cmp.Compare(a.ticket, b.ticket) }) {
		user := LockUser{Queue: claim.queue}
		if q, known := s.queues.Get(claim.queue); known {
			id, _ := q.firstInLine(lock)
			if first, found := q.find(id); found {
				user.JID = first.job.jid()
			}
		}
		if claim.granted {
			holder = user
		} else {
			waiters = append(waiters, user)
		}
	}
	return holder, waiters
}

// Busy returns the number of a queue's jobs that are reserved. It visits each.
func (s *State) Busy(queue string) (count int) {
	for range s.reservedFrom(queue) {
		count++
	}
	return count
}
