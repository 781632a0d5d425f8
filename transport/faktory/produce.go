package faktory

import (
	"context"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// commit runs a command whose only answer is +OK.
func commit[R any](ctx context.Context, s *session, command op.Op[jobs.State, R]) error {
	_, err := cluster.Do(ctx, s.client, command)
	if err == nil {
		s.replyOK()
	}
	return err
}

func (s *session) push(ctx context.Context, args []byte) error {
	job, err := s.cfg.Limits.Parse(args, op.WallOf(time.Now()))
	if err != nil {
		return err
	}
	return commit(ctx, s, &jobs.Push{Jobs: []jobs.Packed{job.Pack()}})
}

func (s *session) pushBulk(ctx context.Context, args []byte) error {
	accepted, refused, err := s.cfg.Limits.ParseBatch(args, op.WallOf(time.Now()))
	if err != nil {
		return err
	}
	if len(accepted) > 0 {
		if _, err := cluster.Do(ctx, s.client, &jobs.Push{Jobs: accepted}); err != nil {
			return err
		}
	}
	return s.replyJSON(refused)
}
