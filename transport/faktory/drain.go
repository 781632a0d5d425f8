package faktory

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"trivet/fsm"
	"trivet/fsm/jobs"
)

const (
	// drainPoll is how often a stopping node looks for the reports that it waits for.
	// They may come through any node, so it looks at its replica.
	drainPoll = 10 * time.Millisecond
	// minPruneAt is the fewest jobs that handouts remembers before it looks for ended ones.
	minPruneAt = 256
)

// handouts remembers the jobs that this node gave to workers, so that it can wait for them when it stops.
type handouts struct {
	peek    func(func(*fsm.Machine))
	stopped atomic.Bool // changes under mu

	mu      sync.Mutex // taken before the replica's lock
	given   []handout  // some may have ended
	pruneAt int
	open    map[recipient]int // connections
}

// recipient is who may report on a job: a worker on any of its connections, or another client on its one.
type recipient struct {
	wid     string
	session *session
}

type handout struct {
	reservation jobs.Return
	to          recipient
}

func (s *session) recipient() recipient {
	if s.wid != "" {
		return recipient{wid: s.wid}
	}
	return recipient{session: s}
}

func newHandouts(peek func(func(*fsm.Machine))) *handouts {
	return &handouts{peek: peek, pruneAt: minPruneAt, open: map[recipient]int{}}
}

func (h *handouts) countConnection(of recipient, change int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open[of] += change
	if h.open[of] == 0 {
		delete(h.open, of)
	}
}

// add notes a job that is about to be sent. It reports false if the node has stopped handing out jobs.
func (h *handouts) add(r *jobs.Reservation, to recipient) bool {
	given := handout{*r.Return(), to}
	given.reservation.JID = strings.Clone(r.JID) // or it would keep the whole job in memory
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopped.Load() {
		return false
	}
	if len(h.given) >= h.pruneAt {
		h.prune()
	}
	h.given = append(h.given, given)
	return true
}

// sentTo returns the IDs of the reservations that a recipient was sent, among them all that have yet to end.
func (h *handouts) sentTo(to recipient) (ids []uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, given := range h.given {
		if given.to == to {
			ids = append(ids, given.reservation.ID)
		}
	}
	return ids
}

// prune forgets the jobs whose reservations have ended. It needs h.mu.
func (h *handouts) prune() {
	h.peek(func(m *fsm.Machine) {
		h.given = slices.DeleteFunc(h.given, func(given handout) bool { return !given.reservation.Stands(m.Jobs) })
	})
	h.pruneAt = max(minPruneAt, 2*len(h.given))
}

// awaited counts the jobs that are still reserved and whose workers are still connected to this node.
func (h *handouts) awaited() (count int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.prune()
	for _, given := range h.given {
		if h.open[given.to] > 0 {
			count++
		}
	}
	return count
}

// StopFetches makes every FETCH, those that wait included, find no job. All other commands go on.
func (s *Server) StopFetches() {
	s.handouts.mu.Lock()
	defer s.handouts.mu.Unlock()
	s.handouts.stopped.Store(true)
}

// AwaitJobs waits until each job that this node handed out has been acknowledged or failed, or
// its worker has left the node. It returns how many jobs it still waited for when ctx ended.
// Call it after StopFetches, while the port is still open.
func (s *Server) AwaitJobs(ctx context.Context) (left int) {
	poll := time.NewTicker(drainPoll)
	defer poll.Stop()
	for {
		left = s.handouts.awaited()
		if left == 0 || ctx.Err() != nil {
			return left
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
		}
	}
}
