package faktory

import (
	"context"
	"errors"
	"time"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

var trackVerbs = map[string]handler{"SET": (*session).setTrack, "GET": (*session).getTrack}

func (s *session) setTrack(ctx context.Context, args []byte) error {
	var request struct {
		JID          string   `json:"jid"`
		Percent      *float64 `json:"percent"`
		Description  string   `json:"desc"`
		ReserveUntil string   `json:"reserve_until"`
	}
	if err := decodeObject(args, &request); err != nil {
		return err
	}
	if request.JID == "" {
		return errors.New("jid is required")
	}
	until, err := jobjson.ParseTime("reserve_until", request.ReserveUntil)
	if err != nil {
		return err
	}
	report := &jobs.Report{JID: request.JID, WID: s.wid, ReserveUntil: until}
	report.Description = cut(request.Description, maxDescriptionBytes)
	if s.shortOfRoom() {
		report.Description = cutForRoom(report.Description)
	}
	if request.Percent != nil {
		// Clamp rather than refuse: an error here would make the worker fail its job.
		report.Percent, report.HasPercent = int64(min(max(*request.Percent, 0), 100)), true
	}
	return commit(ctx, s, report)
}

func (s *session) getTrack(ctx context.Context, jid []byte) error {
	reply := struct {
		JID         string `json:"jid"`
		State       string `json:"state"`
		UpdatedAt   string `json:"updated_at"`
		Percent     *int64 `json:"percent,omitempty"`
		Description string `json:"desc,omitempty"`
	}{JID: string(jid), State: "unknown"}
	var t jobs.Track
	var tracked bool
	if err := s.node.Read(ctx, func(m *fsm.Machine) { t, tracked = m.Jobs.Track(reply.JID) }); err != nil {
		return err
	}
	if tracked {
		reply.State, reply.Description = jobjson.TrackStateNames[t.State], t.Description
		reply.UpdatedAt = t.UpdatedAt.Time().Format(time.RFC3339Nano)
	}
	if t.HasPercent {
		reply.Percent = &t.Percent
	}
	return s.replyJSON(reply)
}
