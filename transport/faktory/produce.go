package faktory

import (
	"context"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/jobops"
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
	job, err := s.limits().Parse(args, op.WallOf(time.Now()))
	if err != nil {
		return err
	}
	if err := jobops.Push(ctx, s.client, &job); err != nil {
		return err
	}
	s.replyOK()
	return nil
}

func (s *session) pushBulk(ctx context.Context, args []byte) error {
	accepted, refused, err := s.limits().ParseBatch(args, op.WallOf(time.Now()))
	if err != nil {
		return err
	}
	refusals, err := jobops.PushAll(ctx, s.client, accepted)
	if err != nil {
		return err
	}
	for i, refusal := range refusals {
		if refusal != nil {
			refused[accepted[i].Head().JID] = errorText(refusal)
		}
	}
	return s.replyJSON(refused)
}
