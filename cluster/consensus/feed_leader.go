package consensus

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/errgroup"

	"trivet/cluster/peer"
	"trivet/cluster/store"
	"trivet/cluster/wake"
	"trivet/fsm"
)

const (
	// feedEntries is how many entries a follower may have yet to answer. It is also what one of Raft's own appends holds.
	feedEntries = 64
	// refusedPause follows a failed dial, such as each one to a follower of an older release.
	refusedPause = 2 * time.Second
)

var errUnfitForFeed = errors.New("the feed cannot go on")

// feed is the leader's end of one; see feed.go.
type feed struct {
	leader   *Leader
	id       fsm.NodeID
	follower *follower
	conn     *feedConn
	due      wake.Signal // there may be something to send
	answered wake.Signal // the follower has stored more
	closed   <-chan struct{}

	last feedAppend // where the next append goes on from; only the sender uses it

	mu        sync.Mutex
	asked     feedReply // the reply that would leave nothing unanswered
	got       feedReply
	timed     uint64 // the end of the append whose round trip is being measured, or 0
	timedFrom time.Time
}

// keepFeeding opens a feed whenever one of Raft's own appends has succeeded.
func (l *Leader) keepFeeding(id fsm.NodeID, f *follower) {
	for f.accepted.Await(l.ctx) {
		start := f.storedUpTo()
		if !l.isOwnEntry(start) {
			continue
		}
		pause := refusedPause
		conn, err := l.raft.network.Dial(l.ctx, id, peer.Feed)
		if err == nil {
			pause, err = reconnectPause, l.runFeed(id, f, newFeedConn(conn), start)
		}
		l.raft.logger.Debug("a follower has no feed", "node", id, "error", err)
		wake.Sleep(l.ctx, pause)
	}
}

// isOwnEntry reports whether the entry at an index is of this term.
func (l *Leader) isOwnEntry(index uint64) bool {
	var entry raft.Log
	return l.raft.log.GetLog(index, &entry) == nil && entry.Term == l.term
}

// runFeed sends the entries after start, until it fails.
func (l *Leader) runFeed(id fsm.NodeID, f *follower, conn *feedConn, start uint64) error {
	both, ctx := errgroup.WithContext(l.ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	fd := &feed{
		leader: l, id: id, follower: f, conn: conn, due: wake.NewSignal(), answered: wake.NewSignal(), closed: ctx.Done(),
		last:  feedAppend{term: l.term, prevIndex: start},
		asked: feedReply{stored: start}, got: feedReply{stored: start},
	}
	f.feed.Store(fd)
	both.Go(fd.send)
	both.Go(fd.receive)
	err := both.Wait()
	f.feed.Store(nil)
	f.noticeDue.Send()
	if fd.timed != 0 {
		f.appends.end(fd.timedFrom)
	}
	return err
}

func (fd *feed) send() error {
	for {
		next, err := fd.nextAppend()
		if err != nil {
			return err
		}
		if len(next.entries) == 0 && next.commit <= fd.last.commit && next.round <= fd.last.round {
			select {
			case <-fd.due:
				continue
			case <-fd.closed:
				return context.Canceled
			}
		}
		fd.expectReply(&next)
		if err := fd.conn.send(&next); err != nil {
			return err
		}
		fd.last = feedAppend{term: next.term, prevIndex: next.lastIndex(), commit: next.commit, round: next.round}
	}
}

// nextAppend returns all that the follower has yet to be told.
func (fd *feed) nextAppend() (feedAppend, error) {
	l, next := fd.leader, fd.last
	next.round = l.round.Load()
	end := min(l.stored.Load(), fd.storedUpTo()+feedEntries)
	for size := 0; next.lastIndex() < end && size <= feedBytes; {
		entry := new(raft.Log)
		if err := l.raft.log.GetLog(next.lastIndex()+1, entry); err != nil {
			return next, err
		}
		if entry.Type == store.StandIn || len(entry.Data) > feedBytes {
			return next, errUnfitForFeed
		}
		next.entries, size = append(next.entries, entry), size+len(entry.Data)
	}
	next.commit = max(next.commit, min(l.commitLimit(fd.id), next.lastIndex()))
	// This comes last: once Raft has left the term, what was read above may be of another leader's log.
	if l.raft.Term() != l.term || l.raft.HasResigned(l.term) || !l.raft.IsMember(fd.id) {
		return next, errUnfitForFeed
	}
	return next, nil
}

// expectReply starts the clocks for an append that is about to be sent.
func (fd *feed) expectReply(next *feedAppend) {
	fd.mu.Lock()
	defer fd.mu.Unlock()
	wasIdle := fd.asked == fd.got
	fd.asked = feedReply{stored: next.lastIndex(), round: next.round}
	if wasIdle {
		fd.setReplyDeadline()
	}
	if len(next.entries) > 0 && fd.timed == 0 {
		fd.timed, fd.timedFrom = next.lastIndex(), fd.follower.appends.begin()
	}
}

func (fd *feed) setReplyDeadline() {
	var deadline time.Time
	if fd.asked != fd.got {
		deadline = time.Now().Add(stallTimeout)
	}
	_ = fd.conn.SetReadDeadline(deadline) // on a closed socket, the read reports it
}

func (fd *feed) receive() error {
	for {
		var reply feedReply
		if err := fd.conn.receive(&reply); err != nil {
			return err
		}
		fd.mu.Lock()
		before := fd.got
		fd.got = reply
		fd.setReplyDeadline()
		if fd.timed != 0 && fd.timed <= reply.stored {
			fd.timed = 0
			fd.follower.appends.end(fd.timedFrom)
		}
		wasFull := fd.asked.stored >= before.stored+feedEntries
		fd.mu.Unlock()

		fd.follower.fed(reply)
		fd.answered.Send()
		if wasFull {
			fd.due.Send()
		}
		if reply.round > before.round {
			fd.leader.confirmed.Notify()
		}
	}
}

func (fd *feed) storedUpTo() uint64 {
	fd.mu.Lock()
	defer fd.mu.Unlock()
	return fd.got.stored
}

// answer stands in for one of Raft's appends. It waits until the follower has stored some of its entries,
// and cuts the request down to those. It reports false if the feed closes first.
func (fd *feed) answer(request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) bool {
	for {
		if stored := fd.storedUpTo(); stored > request.PrevLogEntry {
			request.Entries = request.Entries[:min(uint64(len(request.Entries)), stored-request.PrevLogEntry)]
			*response = raft.AppendEntriesResponse{Term: request.Term, LastLog: stored, Success: true}
			return true
		}
		select {
		case <-fd.answered:
		case <-fd.closed:
			return false
		}
	}
}
