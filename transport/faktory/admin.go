package faktory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
	"trivet/transport/jobops"
)

var (
	actions      = map[string]jobs.Action{"kill": jobs.Kill, "requeue": jobs.Requeue, "discard": jobs.Discard, "clear": jobs.Discard}
	queueChanges = map[string]jobs.QueueChange{"PAUSE": jobs.Pause, "RESUME": jobs.Resume, "REMOVE": jobs.Remove}
)

// everyQueue stands for all known queues in a list.
const everyQueue = "*"

func (s *session) flush(ctx context.Context) error {
	return commit(s.audited(ctx, "FLUSH", "all jobs"), s, &jobs.Flush{})
}

// audited returns a context in which a change goes to the audit log. Faktory's clients have no names.
func (s *session) audited(ctx context.Context, action, target string) context.Context {
	note := access.Note{Actor: "faktory", Address: s.conn.RemoteAddr().String(), Action: action, Target: target}
	return cluster.WithAudit(ctx, &cluster.Audit{Note: note})
}

func (s *session) mutate(ctx context.Context, args []byte) error {
	var request struct {
		Command string         `json:"cmd"`
		Target  string         `json:"target"`
		Filter  jobjson.Filter `json:"filter"`
	}
	if err := decodeObject(args, &request); err != nil {
		return err
	}
	action, known := actions[request.Command]
	if !known {
		return fmt.Errorf("unknown cmd %.32q: expected kill, requeue, discard or clear", request.Command)
	}
	set, err := jobjson.ParseSet(request.Target)
	if err != nil {
		return fmt.Errorf("target: %w", err)
	}
	if request.Command == "clear" {
		request.Filter = jobjson.Filter{}
	}
	ctx = s.audited(ctx, "MUTATE "+request.Command, request.Target)
	if _, err := jobops.Mutate(ctx, s.client, set, action, request.Filter); err != nil {
		return err
	}
	s.replyOK()
	return nil
}

func (s *session) queue(ctx context.Context, args []byte) error {
	words, err := splitList(args)
	if err != nil {
		return err
	}
	if len(words) == 0 {
		return errors.New("QUEUE needs one of PAUSE, RESUME, REMOVE or LATENCY")
	}
	subcommand, names := strings.ToUpper(words[0]), words[1:]
	ctx = s.audited(ctx, "QUEUE "+subcommand, strings.Join(names, " "))
	switch change, known := queueChanges[subcommand]; {
	case subcommand == "LATENCY":
		return s.latency(ctx, names)
	case !known:
		return fmt.Errorf("unknown subcommand %.32q: expected PAUSE, RESUME, REMOVE or LATENCY", words[0])
	case len(names) == 0:
		return fmt.Errorf("QUEUE %s needs the name of a queue, or *", subcommand)
	case slices.Contains(names, everyQueue):
		return s.changeAllQueues(ctx, change)
	default:
		return commit(ctx, s, &jobs.ChangeQueues{Change: change, Names: names})
	}
}

func (s *session) changeAllQueues(ctx context.Context, change jobs.QueueChange) error {
	err := jobops.ChangeAllQueues(ctx, s.client, change)
	if err == nil {
		s.replyOK()
	}
	return err
}

func (s *session) latency(ctx context.Context, names []string) error {
	if slices.Contains(names, everyQueue) {
		return errors.New("QUEUE LATENCY needs names, not *")
	}
	queues := make([]jobs.QueueInfo, len(names))
	err := s.node.Read(ctx, func(m *fsm.Machine) {
		for i, name := range names {
			queues[i], _ = m.Jobs.Queue(name)
		}
	})
	if err != nil {
		return err
	}
	now, seconds := s.node.Now().Wall, map[string]float64{}
	for _, q := range queues {
		seconds[q.Name] = q.Latency(now).Seconds()
	}
	return s.replyJSON(seconds)
}
