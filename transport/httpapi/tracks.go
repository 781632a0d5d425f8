package httpapi

import (
	"errors"

	"trivet/fsm/jobs"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

var errNoTrack = errors.New("no such job is tracked, or its record has lapsed")

func describeTrack(jid string, t *jobs.Track) apijson.Track {
	track := apijson.Track{JID: jid, Ref: apijson.Ref(jid), State: jobjson.TrackStateNames[t.State], UpdatedAt: t.UpdatedAt.Time(), Description: t.Description}
	if t.HasPercent {
		track.Percent = new(t.Percent)
	}
	return track
}

func listTracks(r *request) (apijson.Page[apijson.Track], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Track]{}, err
	}
	return pageOfNames(p, state.Jobs.Tracks(names), state.Jobs.TrackCount(), describeTrack), nil
}

func getTrack(r *request) (apijson.Track, error) {
	jid := r.name("jid")
	state, err := r.read()
	if err != nil {
		return apijson.Track{}, err
	}
	t, found := state.Jobs.Track(jid)
	if !found {
		return apijson.Track{}, errNoTrack
	}
	return describeTrack(jid, &t), nil
}
