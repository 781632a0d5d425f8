package faktory

import (
	"context"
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
)

func (s *session) fetch(ctx context.Context, args []byte) error {
	command, err := s.parseFetch(args)
	if err != nil {
		return err
	}
	reserved := s.awaitJob(ctx, command)
	defer s.expired.log(s.cfg.Logger)
	if reserved == nil {
		s.write(nullReply)
		return nil
	}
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
	began := time.Now()
	uptimeAtEnd := (began.Sub(s.started) + fetchWait + fetchGrain).Truncate(fetchGrain)
	wait := fetchWaiter{conn: s.conn, client: s.client, began: began, until: s.started.Add(uptimeAtEnd)}
	defer wait.end()
	for {
		ticket := s.room.enter(command)
		if !ticket.claimed() && !wait.await(ticket.called) {
			s.room.leave(ticket)
			return nil
		}
		reserved, err := s.reserve(ctx, command, began.Add(fetchLimit))
		s.room.leave(ticket)
		switch {
		case reserved != nil && wait.clientGone():
			cluster.Post(s.client, reserved.Return())
			return nil
		case reserved != nil:
			return reserved
		case err != nil:
			wait.await(nil) // answering early would only make the worker ask again
			return nil
		case time.Now().After(wait.until):
			return nil
		}
	}
}

func (s *session) reserve(ctx context.Context, command *jobs.Fetch, deadline time.Time) (*jobs.Reservation, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return cluster.DoOrUndo(ctx, s.client, command, func(late *jobs.Reservation) op.Command {
		if late == nil {
			return nil
		}
		return late.Return()
	})
}
