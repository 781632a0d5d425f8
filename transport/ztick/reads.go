package ztick

import (
	"context"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

// shortList is the most items that a list copies while it holds up the replica.
const shortList = 256

// oneLine keeps a stored field from passing for the end of a reply.
var oneLine = strings.NewReplacer("\r", " ", "\n", " ").Replace

// viewer shows a view the state as of some moment during the request.
type viewer func(view func(*fsm.Machine)) error

// list returns what scan yields for prefix within scope, all from one moment. A long
// list comes from a frozen copy of the state, so it is never held in memory whole.
func list[T any](ctx context.Context, node *cluster.Node, read viewer, scope namespace, prefix string,
	scan func(s *schedule.State, prefix, from string) iter.Seq[T],
) (iter.Seq[T], error) {
	var items []T
	prefix, possible := scope.narrow(prefix)
	if !possible {
		return slices.Values(items), nil
	}
	err := read(func(m *fsm.Machine) {
		for item := range scan(m.Schedule, prefix, "") {
			items = append(items, item)
			if len(items) > shortList {
				break
			}
		}
	})
	if len(items) <= shortList {
		return slices.Values(items), err
	}
	frozen, err := node.Frozen(ctx)
	if err != nil {
		return nil, err
	}
	return scan(frozen.Schedule, prefix, ""), nil
}

// view is the session's viewer. Reads that arrived together share one round to the leader.
func (s *session) view(view func(*fsm.Machine)) error {
	switch {
	case !s.barrier.tried:
		s.barrier.tried, s.barrier.err = true, s.server.node.Read(context.Background(), view)
	case s.barrier.err == nil:
		s.server.node.Peek(view)
	}
	return s.barrier.err
}

func (s *session) read(requestID string, req request) error {
	switch req := req.(type) {
	case getJob:
		job, err := findJob(s.view, req.id)
		if err == nil {
			s.print(requestID, "OK", job.Status.String(), nanoseconds(job.At))
		}
		return err
	case queryJobs:
		return printList(s, requestID, req.prefix, (*schedule.State).Jobs, func(job schedule.Job) {
			s.print(requestID, oneLine(job.ID), job.Status.String(), nanoseconds(job.At))
		})
	case listRules:
		return printList(s, requestID, "", s.scope.rules, func(rule schedule.Rule) {
			fields := append([]string{rule.ID, rule.Pattern, string(rule.Runner.Kind)}, rulespec.Redacted(rule.Runner)...)
			s.print(requestID, oneLine(strings.Join(fields, " ")))
		})
	default:
		return s.stat(requestID)
	}
}

func findJob(read viewer, id string) (job schedule.Job, err error) {
	var found bool
	err = read(func(m *fsm.Machine) { job, found = m.Schedule.Job(id) })
	if err == nil && !found {
		err = schedule.ErrNoJob
	}
	return job, err
}

func printList[T any](s *session, requestID, prefix string,
	scan func(*schedule.State, string, string) iter.Seq[T], printItem func(T),
) error {
	items, err := list(context.Background(), s.server.node, s.view, s.scope, prefix, scan)
	if err != nil {
		return err
	}
	for item := range items {
		printItem(item)
		if s.broken {
			break
		}
	}
	s.print(requestID, "OK")
	return nil
}

func (s *session) stat(requestID string) error {
	var counts schedule.Counts
	if err := s.view(func(m *fsm.Machine) { counts = m.Schedule.Counts() }); err != nil {
		return err
	}
	flag := map[bool]string{false: "0", true: "1"}
	for _, metric := range [][2]string{
		{"uptime_ns", strconv.FormatInt(time.Since(s.server.started).Nanoseconds(), 10)},
		{"connections", strconv.FormatInt(s.server.connections.Load(), 10)},
		{"jobs_total", strconv.Itoa(counts.Jobs)},
		{"jobs_planned", strconv.Itoa(counts.Planned)},
		{"jobs_triggered", strconv.Itoa(counts.Triggered)},
		{"jobs_executed", strconv.Itoa(counts.Executed)},
		{"jobs_failed", strconv.Itoa(counts.Failed)},
		{"rules_total", strconv.Itoa(counts.Rules)},
		{"executions_pending", strconv.Itoa(counts.Waiting)},
		{"executions_inflight", strconv.Itoa(counts.Running)},
		// These two and framerate describe ztick's internals. Its defaults keep monitors content.
		{"persistence", "logfile"},
		{"compression", "idle"},
		{"auth_enabled", flag[s.server.cfg.Auth != nil]},
		{"tls_enabled", flag[s.server.cfg.TLS]},
		{"framerate", "512"},
	} {
		s.print(requestID, metric[0], metric[1])
	}
	s.print(requestID, "OK")
	return nil
}

func nanoseconds(at op.Wall) string { return strconv.FormatInt(int64(at), 10) }
