package httpapi

import (
	"errors"
	"time"

	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

var errNoTrack = errors.New("no such job is tracked, or its record has lapsed")

// Track is the latest news of a tracked job.
type Track struct {
	JID         string    `json:"jid"`
	Ref         string    `json:"ref"`
	State       string    `json:"state"`
	UpdatedAt   time.Time `json:"updated_at"`
	Percent     *int64    `json:"percent,omitempty"`
	Description string    `json:"desc,omitempty"`
}

func describeTrack(jid string, t *jobs.Track) Track {
	track := Track{JID: jid, Ref: Ref(jid), State: jobjson.TrackStateNames[t.State], UpdatedAt: t.UpdatedAt.Time(), Description: t.Description}
	if t.HasPercent {
		track.Percent = new(t.Percent)
	}
	return track
}

func listTracks(r *request) (Page[Track], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Track]{}, err
	}
	return pageOfNames(p, state.Jobs.Tracks(names), state.Jobs.TrackCount(), describeTrack), nil
}

func getTrack(r *request) (Track, error) {
	jid := r.name("jid")
	state, err := r.read()
	if err != nil {
		return Track{}, err
	}
	t, found := state.Jobs.Track(jid)
	if !found {
		return Track{}, errNoTrack
	}
	return describeTrack(jid, &t), nil
}
