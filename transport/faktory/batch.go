package faktory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/jobjson"
	"trivet/transport/jobops"
)

// maxDescriptionBytes is where the description of a batch or of a job's progress is cut.
const maxDescriptionBytes = 1000

var batchVerbs = map[string]handler{
	"NEW":    (*session).newBatch,
	"COMMIT": (*session).commitBatch,
	"OPEN":   (*session).openBatch,
	"STATUS": (*session).batchStatus,
}

func (s *session) newBatch(ctx context.Context, args []byte) error {
	var request struct {
		Parent      string          `json:"parent_bid"`
		Description string          `json:"description"`
		Complete    json.RawMessage `json:"complete"`
		Success     json.RawMessage `json:"success"`
		Death       json.RawMessage `json:"death"`
	}
	if err := decodeObject(args, &request); err != nil {
		return err
	}
	command := &jobs.NewBatch{Parent: request.Parent, Description: cut(request.Description, maxDescriptionBytes)}
	for stage, text := range [...][]byte{jobs.Complete: request.Complete, jobs.Success: request.Success} {
		var err error
		command.Callbacks[stage], err = s.limits().ParseCallback(text, op.WallOf(time.Now()))
		if err != nil {
			return fmt.Errorf("%s: %w", jobjson.StageNames[stage], err)
		}
	}
	id, err := s.createBatch(ctx, command, request.Death)
	if err != nil {
		return namingBatch(err, request.Parent)
	}
	s.replyBulk(func(buf []byte) []byte { return append(buf, id...) })
	return nil
}

// createBatch ignores a death callback below the feature level that has them, as nodes of that level do.
func (s *session) createBatch(ctx context.Context, command *jobs.NewBatch, deathText []byte) (string, error) {
	if s.node.Level() < op.ResilienceLevel {
		return cluster.Do(ctx, s.client, command)
	}
	death, err := s.limits().ParseCallback(deathText, op.WallOf(time.Now()))
	if err != nil {
		return "", fmt.Errorf("%s: %w", jobjson.StageNames[jobs.Death], err)
	}
	return cluster.Do(ctx, s.client, &jobs.NewBatchWithDeath{NewBatch: *command, Death: death})
}

func (s *session) commitBatch(ctx context.Context, id []byte) error {
	return namingBatch(commit(ctx, s, &jobs.CommitBatch{ID: string(id)}), string(id))
}

func (s *session) openBatch(ctx context.Context, id []byte) error {
	if _, err := cluster.Do(ctx, s.client, &jobs.CommitBatch{ID: string(id), Reopen: true, WID: s.wid}); err != nil {
		return namingBatch(err, string(id))
	}
	s.replyBulk(func(buf []byte) []byte { return append(buf, id...) })
	return nil
}

func namingBatch(err error, id string) error {
	if errors.Is(err, jobs.ErrNoBatch) {
		return jobops.NoBatchError{ID: id}
	}
	return err
}

var callbackCodes = map[jobs.CallbackState]string{jobs.CallbackEnqueued: "1", jobs.CallbackAcknowledged: "2"}

func (s *session) batchStatus(ctx context.Context, id []byte) error {
	var b *jobs.Batch
	if err := s.node.Read(ctx, func(m *fsm.Machine) { b, _ = m.Jobs.Batch(string(id)) }); err != nil {
		return err
	}
	if b == nil {
		return jobops.NoBatchError{ID: string(id)}
	}
	return s.replyJSON(struct {
		ID          string    `json:"bid"`
		Parent      string    `json:"parent_bid,omitempty"`
		Description string    `json:"description,omitempty"`
		CreatedAt   time.Time `json:"created_at"`
		Total       int64     `json:"total"`
		Pending     int64     `json:"pending"`
		Failed      int64     `json:"failed"`
		Complete    string    `json:"complete_st"`
		Success     string    `json:"success_st"`
		Death       string    `json:"death_st,omitempty"`
	}{
		b.ID, b.Parent, b.Description, b.CreatedAt.Time(), b.Total, b.Pending, b.Failed,
		callbackCodes[b.Stages[jobs.Complete].State], callbackCodes[b.Stages[jobs.Success].State], callbackCodes[b.Death.State],
	})
}
