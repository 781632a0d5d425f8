package cluster

import (
	"context"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"trivet/cluster/capacity"
	"trivet/cluster/link"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// serveFollower is the leader's end of a link. It lasts no longer than the term.
func (n *Node) serveFollower(ctx context.Context, conn net.Conn, from peer.Card) {
	// A follower may learn of the election before the winner has set up.
	setUp, cancel := context.WithTimeout(ctx, n.cfg.ElectionTimeout)
	defer cancel()
	var t *Term
	leading := func() bool {
		t = n.term.Load()
		return t != nil
	}
	if n.termChanged.Await(setUp, leading) != nil {
		return
	}
	err := t.serveLink(conn, from.Node)
	n.logger.Debug("a follower's link ended", "node", from.Name, "error", err)
}

func (t *Term) serveLink(conn net.Conn, from fsm.NodeID) error {
	t.reports.countLinks(from, 1)
	defer t.reports.countLinks(from, -1)
	defer t.node.room.ofMembers.Delete(from)
	group, ctx := errgroup.WithContext(t.ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	toFollower, reads, reported := link.NewToFollower(conn), readServer{work: wake.NewSignal()}, wake.NewSignal()
	group.Go(func() error { return reads.run(ctx, t, toFollower.SendReadIndex) })
	// After the first report, heartbeats go out on a timer: later reports may be stuck behind a large batch.
	group.Go(func() error {
		select {
		case <-reported:
		case <-ctx.Done():
		}
		for live := ctx.Err() == nil; live; live = wake.Sleep(ctx, wake.UntilTick(link.ReportPeriod)) {
			if err := toFollower.SendHeartbeat(t.node.replica.Applied(), t.clusterCapacity(from)); err != nil {
				return err
			}
		}
		return nil
	})
	group.Go(func() error {
		return toFollower.Receive(link.FromFollower{
			Batch:    t.accept,
			Read:     reads.ask,
			Capacity: func(report capacity.Report) { t.node.room.ofMembers.Store(from, report) },
			Report: func(report link.Report) error {
				if !t.node.raft.IsMember(from) {
					return ErrNoSuchMember
				}
				t.reports.put(from, report)
				reported.Send()
				return nil
			},
		})
	})
	return group.Wait()
}

// serveSelf is the link of the leader's own node, without a socket.
func (t *Term) serveSelf() {
	n := t.node
	reads := readServer{work: wake.NewSignal()}
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() {
		defer t.end() // without its reads the term is no use
		_ = reads.run(t.ctx, t, func(number, index uint64) error {
			n.reads.answer(number, index)
			return nil
		})
	})
	n.contact.leading()

	for sentSeq := uint64(0); ; {
		var batches []outbox.Batch
		batches, sentSeq = n.outbox.BatchesAfter(sentSeq)
		for _, batch := range batches {
			_ = t.accept(batch) // it fails only when the term ends
		}
		reads.ask(n.reads.unanswered())
		select {
		case <-n.outbox.Work():
		case <-t.ctx.Done():
			return
		}
	}
}

// readServer answers one node's requests for a read index. It answers only the latest, which covers the others.
type readServer struct {
	asked atomic.Uint64
	work  wake.Signal
}

func (s *readServer) ask(number uint64) {
	if number > s.asked.Load() {
		s.asked.Store(number)
		s.work.Send()
	}
}

func (s *readServer) run(ctx context.Context, t *Term, reply func(number, index uint64) error) error {
	for {
		select {
		case <-s.work:
		case <-ctx.Done():
			return ctx.Err()
		}
		number := s.asked.Load() // loaded first, so that the confirmation begins after every read that it covers
		if err := t.unapplied.awaitOverdue(ctx); err != nil {
			return err
		}
		index, err := t.readIndex(ctx)
		if err != nil {
			return err
		}
		if err := reply(number, index); err != nil {
			return err
		}
	}
}
