package httpapi

import (
	"encoding/hex"
	"errors"
	"slices"

	"trivet/fsm/jobs"
	"trivet/fsm/ordered"
	"trivet/transport/apijson"
)

var errNoUnique = errors.New("no such uniqueness lock")

func listUniques(r *request) (apijson.Page[apijson.UniqueLock], error) {
	p, jid, jobType := r.paging(), r.text("jid"), r.text("jobtype")
	finder := newTextFinder(r.text("q"))
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.UniqueLock]{}, err
	}
	total := 0
	for range state.Jobs.Uniques(ordered.Page{}) {
		total++
	}
	return listing[jobs.UniqueInfo, apijson.UniqueLock]{
		all: state.Jobs.Uniques(ordered.Page{After: p.after}), total: total,
		picks: func(u jobs.UniqueInfo) bool {
			return (jid == "" || jid == u.JID) && (jobType == "" || jobType == u.Type) &&
				slices.ContainsFunc([]string{u.JID, u.Queue, u.Type, hex.EncodeToString([]byte(u.Key))}, finder.in)
		},
		position: func(u jobs.UniqueInfo) string { return u.Key },
		show: func(u jobs.UniqueInfo) apijson.UniqueLock {
			return apijson.UniqueLock{
				ID: hex.EncodeToString([]byte(u.Key)), JID: abridge(u.JID, listedJobBytes), Queue: u.Queue, Type: abridge(u.Type, listedJobBytes),
				RemainingMS: max(0, u.Expires.Sub(state.now.Elapsed)).Milliseconds(),
			}
		},
	}.page(p), nil
}

func releaseUnique(r *request) (apijson.Outcome, error) {
	key, err := hex.DecodeString(r.PathValue("id"))
	r.require(err == nil, "the id of a uniqueness lock is hexadecimal, as the listing shows it")
	released, err := write(r, &jobs.ReleaseUnique{Key: string(key)})
	if err == nil && !released {
		err = errNoUnique
	}
	return done(released, err)
}
