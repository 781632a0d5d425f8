package faktory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/jobjson"
)

// What a FAIL may say. Anything longer is cut.
const (
	maxErrTypeBytes   = 100
	maxMessageBytes   = 1000
	maxBacktraceLines = 1000
	maxBacktraceBytes = 256 << 10
	// shortMessageBytes is the limit while the cluster is short of memory or disk.
	shortMessageBytes = 32
)

func (s *session) ack(ctx context.Context, args []byte) error {
	jid, err := jobjson.ParseJID(args)
	if err != nil {
		return err
	}
	return commit(ctx, s, &jobs.Ack{JID: jid, WID: s.wid})
}

func (s *session) fail(ctx context.Context, args []byte) error {
	command, err := parseFail(args)
	if err != nil {
		return err
	}
	command.WID, command.DefaultBacktrace = s.wid, int64(s.cfg.DefaultBacktrace)
	short := s.shortOfRoom()
	if short {
		command.Message, command.Backtrace = cutForRoom(command.Message), nil
	}
	s.dropUnkeptLines(command)
	if s.node.Level() < op.ResilienceLevel {
		return commit(ctx, s, command)
	}
	return commit(ctx, s, &jobs.FailWithinRoom{Fail: *command, ShortOfRoom: short})
}

// shortOfRoom reports whether commands that add data are being refused. Workers' reports never
// are, since that would stop the backlog from being worked off. So they are cut instead.
func (s *Server) shortOfRoom() bool {
	capacity := s.node.Capacity()
	return capacity.OverBudget || capacity.ShortOfDisk
}

func cutForRoom(text string) string {
	if len(text) <= shortMessageBytes {
		return text
	}
	return cut(text, shortMessageBytes) + "…"
}

// dropUnkeptLines keeps out of the log the lines of a backtrace that its job would not keep.
func (s *Server) dropUnkeptLines(command *jobs.Fail) {
	if len(command.Backtrace) == 0 {
		return
	}
	s.node.Peek(func(m *fsm.Machine) {
		if lines, known := command.LinesKept(m.Jobs); known {
			command.Backtrace = command.Backtrace[:min(lines, int64(len(command.Backtrace)))]
		}
	})
}

func parseFail(args []byte) (*jobs.Fail, error) {
	var report struct {
		JID       string   `json:"jid"`
		ErrType   string   `json:"errtype"`
		Message   string   `json:"message"`
		Backtrace []string `json:"backtrace"`
	}
	if err := decodeObject(args, &report); err != nil {
		return nil, err
	}
	if report.JID == "" {
		return nil, errors.New("jid is required")
	}
	cause := jobs.Cause{
		ErrType: cmp.Or(cut(strings.TrimSpace(report.ErrType), maxErrTypeBytes), "unknown"),
		Message: cmp.Or(cut(strings.TrimSpace(report.Message), maxMessageBytes), "unknown"),
	}
	room := maxBacktraceBytes
	for _, line := range report.Backtrace {
		if room <= 0 || len(cause.Backtrace) == maxBacktraceLines {
			break
		}
		cause.Backtrace = append(cause.Backtrace, cut(line, room))
		room -= len(line)
	}
	return &jobs.Fail{JID: report.JID, Cause: cause}, nil
}

// cut shortens text to at most limit bytes, at a character boundary.
func cut(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

var phaseNames = map[jobs.Phase]string{jobs.Quiet: "quiet", jobs.Terminating: "terminate"}

func (s *session) beat(ctx context.Context, args []byte) error {
	command, err := parseBeat(args)
	if err != nil {
		return err
	}
	if command.WID == s.wid {
		command.Profile = &s.profile
	}
	time.Sleep(s.beats.delay(time.Now()))
	phase, err := cluster.Do(ctx, s.client, command)
	switch {
	case errors.Is(err, jobs.ErrUnknownWorker):
		return fmt.Errorf("%w %.256s", err, command.WID)
	case err != nil:
		phase = max(command.Phase, s.knownPhase(command.WID))
	}
	if phase == jobs.Running {
		s.replyOK()
		return nil
	}
	return s.replyJSON(map[string]string{"state": phaseNames[phase]})
}

func parseBeat(args []byte) (*jobs.Beat, error) {
	var beat struct {
		WID    string  `json:"wid"`
		State  string  `json:"current_state"`
		RSSKiB float64 `json:"rss_kb"`
	}
	if err := decodeObject(args, &beat); err != nil {
		return nil, err
	}
	if beat.WID == "" {
		return nil, errors.New("wid is required")
	}
	const maxRSSKiB = 1 << 52
	command := &jobs.Beat{WID: beat.WID, RSSKiB: int64(min(max(beat.RSSKiB, 0), maxRSSKiB))}
	for phase, name := range phaseNames {
		if name == beat.State {
			command.Phase = phase
		}
	}
	return command, nil
}

// knownPhase returns a worker's phase as the local replica has it.
func (s *Server) knownPhase(wid string) (phase jobs.Phase) {
	s.node.Peek(func(m *fsm.Machine) { phase = m.Jobs.Phase(wid) })
	return phase
}
