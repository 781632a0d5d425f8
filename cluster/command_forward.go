package cluster

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/cluster/link"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/cluster/wake"
	"trivet/fsm"
)

// redialPause is short because clients are waiting, and the leader is believed to be up.
const redialPause = 25 * time.Millisecond

// followLeaders keeps this node attached to whoever leads, itself included.
func (n *Node) followLeaders(ctx context.Context) {
	leaderChanged, stop := n.raft.WatchLeader()
	defer stop()

	for ctx.Err() == nil {
		leader, term := n.raft.Leader(), n.raft.Term()
		attached, detach := context.WithCancel(ctx)
		done := make(chan struct{})
		go func() {
			defer close(done)
			n.attach(attached, leader, term)
		}()
		for ctx.Err() == nil && leader == n.raft.Leader() && term == n.raft.Term() {
			n.contact.running()
			select {
			case <-leaderChanged:
			case <-time.After(wake.UntilTick(link.ReportPeriod)):
			case <-ctx.Done():
			}
		}
		detach()
		<-done
	}
}

// attach leads, or forwards to the leader, until ctx ends.
func (n *Node) attach(ctx context.Context, leader fsm.NodeID, term uint64) {
	if leader == 0 {
		if n.replica.introduced.Load() && !n.retiring.Load() && wake.Sleep(ctx, link.SilenceLimit) {
			n.logger.Warn("there is no leader; a majority of voters must be up and in touch")
		}
		return
	}
	n.logger.Info("leader elected", "leader", n.roster.nameOf(leader), "term", term)
	for {
		if leader == n.origin.Node {
			n.lead(ctx, term)
		} else {
			err := n.forwardTo(ctx, leader)
			if ctx.Err() == nil {
				n.logger.Debug("lost the link to the leader", "error", err)
			}
		}
		n.contact.lost()
		if !wake.Sleep(ctx, redialPause) {
			return
		}
	}
}

// forwardTo runs one link. Each new link starts again from the oldest unapplied batch.
func (n *Node) forwardTo(ctx context.Context, leader fsm.NodeID) error {
	conn, err := n.network.Dial(ctx, leader, peer.Forward)
	if err != nil {
		return err
	}
	both, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	toLeader, answered := link.NewToLeader(conn), wake.NewSignal()
	both.Go(func() error { return n.sendToLeader(ctx, toLeader, answered) })
	both.Go(func() error {
		return toLeader.Receive(link.FromLeader{
			ReadIndex: n.reads.answer,
			Capacity:  n.room.hear,
			Heartbeat: func(leaderApplied uint64) {
				n.contact.heard(leaderApplied, n.replica.Applied())
				answered.Send()
			},
		})
	})
	return both.Wait()
}

// sendToLeader sends reports and, once the leader has answered, batches and reads.
// Until then commands stay in the queue, where giving up on one is a definite refusal.
func (n *Node) sendToLeader(ctx context.Context, toLeader *link.ToLeader, answered wake.Signal) error {
	reportDue := time.NewTimer(wake.UntilTick(link.ReportPeriod))
	defer reportDue.Stop()
	var sentSeq, sentRead uint64
	var work wake.Signal // nil until the leader has answered
	toLeader.AddReport(n.report())
	for {
		if work != nil {
			var batches []outbox.Batch
			batches, sentSeq = n.outbox.BatchesAfter(sentSeq)
			for _, batch := range batches {
				toLeader.AddBatch(batch)
			}
			if number := n.reads.unanswered(); number > sentRead {
				toLeader.AddRead(number)
				sentRead = number
			}
		}
		if err := toLeader.Flush(); err != nil {
			return err
		}
		select {
		case <-answered:
			work, answered = n.outbox.Work(), nil
		case <-work:
		case <-reportDue.C:
			reportDue.Reset(wake.UntilTick(link.ReportPeriod))
			toLeader.AddReport(n.report())
			toLeader.AddCapacity(n.room.report())
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *Node) report() link.Report {
	return link.Report{Wall: wallNow(), Applied: n.replica.Applied(), Retiring: n.retiring.Load()}
}
