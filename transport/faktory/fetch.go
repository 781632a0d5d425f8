package faktory

import (
	"context"
	"errors"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/jobjson"
)

const (
	// fetchWait is how long a FETCH waits for a job to arrive.
	fetchWait = 2 * time.Second
	// fetchGrain rounds waits up, so that idle workers wake the process together and not one by one.
	fetchGrain = 100 * time.Millisecond
	// fetchLimit includes the wait for a leader. Clients give up after 5 s.
	fetchLimit = 4500 * time.Millisecond
	// staleAfter can pass only if the process was frozen. The reservation may then have
	// ended, and its job and lock gone to another worker. It is far below the shortest reservation.
	staleAfter = 2 * fetchLimit
)

func (s *session) fetch(ctx context.Context, args []byte) error {
	command, err := s.parseFetch(args)
	if err != nil {
		return err
	}
	s.subscribe(command)
	reserved := s.awaitJob(ctx, command)
	defer s.expired.log(s.cfg.Logger)
	if reserved == nil {
		s.write(nullReply)
		return nil
	}
	s.conn.Reserve(len(reserved.Job))
	sent := s.replyBulk(func(buf []byte) []byte { return jobjson.Append(buf, reserved.Entry) })
	if !sent {
		cluster.Post(s.client, reserved.Return())
	}
	return nil
}

func (s *session) parseFetch(args []byte) (*jobs.Fetch, error) {
	if last := &s.lastFetch; last.command == nil || last.args != string(args) {
		queues, err := splitList(args)
		if err != nil {
			return nil, err
		}
		if len(queues) == 0 {
			queues = []string{jobjson.DefaultQueue}
		}
		last.args, last.command = string(args), &jobs.Fetch{Queues: queues, WID: s.wid}
	}
	return s.lastFetch.command, nil
}

// awaitJob returns a reservation, or nil after the wait. It sends the command only when
// the local replica shows a job that no other connection of this node is already fetching.
func (s *session) awaitJob(ctx context.Context, command *jobs.Fetch) *jobs.Reservation {
	began := s.conn.ReadAt(time.Now())
	uptimeAtEnd := (began.Sub(s.started) + fetchWait + fetchGrain).Truncate(fetchGrain)
	wait := fetchWaiter{conn: s.conn, client: s.client, began: began, until: s.started.Add(uptimeAtEnd)}
	defer wait.end()
	if s.client.InDoubt() { // another node may have reserved a job, which the queue then no longer shows
		reserved, err := s.reserve(ctx, command, began.Add(fetchLimit))
		if reserved != nil {
			return s.handOut(reserved, &wait)
		}
		if err != nil {
			return nil
		}
	}
	for {
		ticket := s.room.enter(command)
		called := ticket.claimed() || wait.await(ticket.called)
		if !called {
			s.room.leave(ticket)
			return nil
		}
		reserved, err := s.reserve(ctx, command, began.Add(fetchLimit))
		s.room.leave(ticket)
		switch {
		case reserved != nil:
			return s.handOut(reserved, &wait)
		case err != nil:
			wait.await(nil) // answering early would only make the worker ask again
			return nil
		case time.Now().After(wait.until):
			return nil
		}
	}
}

// handOut returns the reservation if its job is to be sent. Otherwise it gives the job back and returns nil.
func (s *session) handOut(reserved *jobs.Reservation, wait *fetchWaiter) *jobs.Reservation {
	wanted := !wait.clientGone() && time.Since(wait.began) < staleAfter
	if wanted && !s.client.Proxied() { // a proxied worker reports through whichever node it has by then
		wanted = s.handouts.add(reserved, s.recipient())
	}
	if !wanted {
		cluster.Post(s.client, reserved.Return())
		return nil
	}
	return reserved
}

var errStopping = errors.New("the node is stopping")

func (s *session) reserve(ctx context.Context, command *jobs.Fetch, deadline time.Time) (*jobs.Reservation, error) {
	if s.handouts.stopped.Load() && !s.client.Proxied() {
		return nil, errStopping
	}
	// Failing jobs would fill the last of the disk. Reports on the jobs that are out go on, and so do deletions.
	if s.node.Capacity().DiskExhausted && !s.client.InDoubt() {
		return nil, cluster.ErrDiskSpace
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	atLevel := s.node.Level() >= op.ResilienceLevel
	if atLevel && !s.client.Proxied() {
		reserved, err := cluster.Do(ctx, s.client, command)
		if errors.Is(err, cluster.ErrOutcomeUnknown) {
			cluster.Post(s.client, &jobs.ReturnUnseen{Seen: s.handouts.sentTo(s.recipient())})
		}
		return reserved, err
	}
	reserved, err := cluster.DoOrUndo(ctx, s.client, command, func(late *jobs.Reservation) op.Command {
		if late == nil {
			return nil
		}
		return late.Return()
	})
	// If this node catches up by a snapshot it never sees the result, and cannot give the job back.
	if errors.Is(err, cluster.ErrOutcomeUnknown) && atLevel {
		cluster.Post(s.client, &jobs.DoubtDeliveries{})
	}
	return reserved, err
}
