package cluster

import (
	"context"
	"net"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/errgroup"

	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/codec"
)

// redialPause is short because clients are waiting, and the leader is believed to be up.
const redialPause = 25 * time.Millisecond

// followLeaders keeps this node attached to whoever leads, itself included.
func (n *Node) followLeaders(ctx context.Context) {
	// Observations only prompt a look; one that is dropped loses nothing.
	observations := make(chan raft.Observation, 1)
	observer := raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	n.raft.RegisterObserver(observer)
	defer n.raft.DeregisterObserver(observer)

	for ctx.Err() == nil {
		leader, term := n.leaderID(), n.raft.CurrentTerm()
		attached, detach := context.WithCancel(ctx)
		done := make(chan struct{})
		go func() {
			defer close(done)
			n.attach(attached, leader, term)
		}()
		for ctx.Err() == nil && leader == n.leaderID() && term == n.raft.CurrentTerm() {
			n.contact.running()
			select {
			case <-observations:
			case <-time.After(untilRound(reportPeriod)):
			case <-ctx.Done():
			}
		}
		detach()
		<-done
	}
}

func (n *Node) attach(ctx context.Context, leader fsm.NodeID, term uint64) {
	if leader == 0 {
		if n.introduced.Load() && !n.retiring.Load() && pause(ctx, linkSilence) {
			n.logger.Warn("there is no leader; a majority of voters must be up and in touch")
		}
		return
	}
	n.logger.Info("leader elected", "leader", n.nameOf(leader), "term", term)
	for {
		if leader == n.origin.Node {
			n.lead(ctx, term)
		} else if err := n.forwardTo(ctx, leader); ctx.Err() == nil {
			n.logger.Debug("lost the link to the leader", "error", err)
		}
		n.contact.lost()
		if !pause(ctx, redialPause) {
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
	// Until the leader answers, commands stay in the queue, where giving up is a definite refusal.
	greeted := newNudge()
	both.Go(func() error { return n.sendUp(ctx, conn, greeted) })
	both.Go(func() error {
		return readLink(conn, func(tag byte, payload []byte) error {
			if tag != tagReadIndex && tag != tagCommit {
				return nil
			}
			var answer readIndex
			if err := codec.Decode(payload, &answer); err != nil {
				return err
			}
			if tag == tagReadIndex {
				n.reads.answer(answer.number, answer.index)
			} else {
				n.contact.heard(answer.index, n.replica.applied.Load())
				greeted.send()
			}
			return nil
		})
	})
	return both.Wait()
}

func (n *Node) sendUp(ctx context.Context, conn net.Conn, greeted nudge) error {
	reportDue := time.NewTimer(untilRound(reportPeriod))
	defer reportDue.Stop()
	var sentSeq, sentRead uint64
	var work nudge // nil until greeted
	for frames := n.appendReport(nil); ; {
		if work != nil {
			var batches []fsm.Batch
			batches, sentSeq = n.outbox.after(sentSeq)
			for _, batch := range batches {
				frames = peer.AppendFrame(frames, tagBatch, batch)
			}
			if number := n.reads.unanswered(); number > sentRead {
				frames, sentRead = appendMessage(frames, tagRead, &readIndex{number: number}), number
			}
		}
		if len(frames) > 0 {
			if err := writeLink(conn, frames); err != nil {
				return err
			}
		}
		if frames = frames[:0]; cap(frames) > 2*batchBytes {
			frames = nil
		}
		select {
		case <-greeted:
			work, greeted = n.outbox.work, nil
		case <-work:
		case <-reportDue.C:
			reportDue.Reset(untilRound(reportPeriod))
			frames = n.appendReport(frames)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *Node) appendReport(frames []byte) []byte {
	return appendMessage(frames, tagReport, &report{wallNow(), n.replica.applied.Load(), n.retiring.Load()})
}
