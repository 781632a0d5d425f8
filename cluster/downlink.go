package cluster

import (
	"context"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"trivet/cluster/peer"
	"trivet/fsm"
	"trivet/fsm/codec"
)

// serveFollower is the leader's end of a link. It lasts no longer than the term.
func (n *Node) serveFollower(ctx context.Context, conn net.Conn, from peer.Card) {
	// A follower may learn of the election before the winner has set up.
	setUp, cancel := context.WithTimeout(ctx, n.cfg.ElectionTimeout)
	defer cancel()
	var t *Term
	if n.termChanged.await(setUp, func() bool { t = n.term.Load(); return t != nil }) != nil {
		return
	}

	link, ctx := errgroup.WithContext(t.ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	var writing sync.Mutex
	reply := func(tag byte, answer readIndex) error {
		writing.Lock()
		defer writing.Unlock()
		return writeLink(conn, appendMessage(nil, tag, &answer))
	}
	reads := readServer{work: newNudge()}
	link.Go(func() error {
		return reads.run(ctx, t, func(answer readIndex) error { return reply(tagReadIndex, answer) })
	})
	// Signs of life do not wait for reports, which may be stuck behind a large batch.
	reported := newNudge()
	link.Go(func() error {
		select {
		case <-reported:
		case <-ctx.Done():
		}
		for live := ctx.Err() == nil; live; live = pause(ctx, untilRound(reportPeriod)) {
			if err := reply(tagCommit, readIndex{index: n.replica.applied.Load()}); err != nil {
				return err
			}
		}
		return nil
	})
	link.Go(func() error {
		return readLink(conn, func(tag byte, payload []byte) error {
			switch tag {
			case tagBatch:
				if !t.accept(payload) {
					return ErrUnavailable
				}
			case tagRead:
				var request readIndex
				if err := codec.Decode(payload, &request); err != nil {
					return err
				}
				reads.ask(request.number)
			case tagReport:
				if err := t.takeReport(from.Node, payload); err != nil {
					return err
				}
				reported.send()
			}
			return nil
		})
	})
	n.logger.Debug("a follower's link ended", "node", from.Name, "error", link.Wait())
}

func (t *Term) takeReport(from fsm.NodeID, payload []byte) error {
	if !t.node.isMember(from) {
		return ErrNoSuchMember
	}
	var r report
	if err := codec.Decode(payload, &r); err != nil {
		return err
	}
	t.follower(from).heard(r)
	t.clock.reported.notify()
	return nil
}

// serveSelf is the link of the leader's own node, without a socket.
func (t *Term) serveSelf() {
	n := t.node
	reads := readServer{work: newNudge()}
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() {
		defer t.end() // without its reads the term is no use
		_ = reads.run(t.ctx, t, func(answer readIndex) error {
			n.reads.answer(answer.number, answer.index)
			return nil
		})
	})
	n.contact.leading()

	for sentSeq := uint64(0); ; {
		var batches []fsm.Batch
		batches, sentSeq = n.outbox.after(sentSeq)
		for _, batch := range batches {
			t.accept(batch)
		}
		reads.ask(n.reads.unanswered())
		select {
		case <-n.outbox.work:
		case <-t.ctx.Done():
			return
		}
	}
}

// readServer answers one node's requests for a read index, the latest first and only.
type readServer struct {
	asked atomic.Uint64
	work  nudge
}

func (s *readServer) ask(number uint64) {
	if number > s.asked.Load() {
		s.asked.Store(number)
		s.work.send()
	}
}

func (s *readServer) run(ctx context.Context, t *Term, reply func(readIndex) error) error {
	for {
		select {
		case <-s.work:
		case <-ctx.Done():
			return ctx.Err()
		}
		number := s.asked.Load() // before the round, which then began after all those reads
		index, err := t.readIndex(ctx)
		if err != nil {
			return err
		}
		if err := reply(readIndex{number, index}); err != nil {
			return err
		}
	}
}
