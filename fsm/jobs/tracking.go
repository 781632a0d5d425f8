package jobs

import (
	"iter"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// TrackLifetime is how long a [Track] lasts after its latest change.
const TrackLifetime = 30 * time.Minute

// TrackState is where a tracked job is.
type TrackState uint8

// The states of a tracked job.
const (
	Enqueued TrackState = iota // or scheduled
	Working
	Succeeded
	Failed // and will be retried
	Died   // failed for the last time, expired, or was killed or deleted
	// Untracked is the state of a job without [Options.Track], of which only the progress is known.
	Untracked
)

// Progress is what a worker says of a job.
type Progress struct {
	Percent     int64
	HasPercent  bool
	Description string
}

// Fields implements [codec.Value].
func (p *Progress) Fields(c *codec.Codec) {
	codec.Int(c, &p.Percent)
	codec.Bool(c, &p.HasPercent)
	codec.String(c, &p.Description)
}

// Track is the latest news of a job that has [Options.Track], or whose worker has reported progress.
type Track struct {
	JID       string
	State     TrackState
	UpdatedAt op.Wall
	Progress
}

// Fields implements [codec.Value].
func (t *Track) Fields(c *codec.Codec) {
	codec.String(c, &t.JID)
	codec.Uint(c, &t.State)
	if t.State > Untracked {
		c.Fail()
	}
	codec.Int(c, &t.UpdatedAt)
	t.Progress.Fields(c)
}

func (t *Track) name() string { return t.JID }

func (t *Track) deadline() int64 { return int64(t.UpdatedAt.Add(TrackLifetime)) }

// ownJID returns a copy of the jid. The original is a part of the job, and would keep all of it in memory.
func ownJID(job Packed) string { return strings.Clone(job.Head().JID) }

// startTrack gives a new job a fresh record, with no progress left over from an earlier job of its jid.
func (s *State) startTrack(tx *op.Tx, job Packed, o *Options) {
	if o.Track {
		s.tracks.put(&Track{JID: ownJID(job), State: Enqueued, UpdatedAt: tx.LatestWall()})
	}
}

// track records a tracked job's change of state. If its record has lapsed, it gets a new one.
func (s *State) track(tx *op.Tx, job Packed, o *Options, state TrackState) {
	if o == nil || !o.Track {
		return
	}
	jid := ownJID(job)
	t, _ := s.Track(jid)
	s.tracks.put(&Track{JID: jid, State: state, UpdatedAt: tx.LatestWall(), Progress: t.Progress})
}

// trackDeleted ends the record of a job that was waiting. It makes no new one, and leaves
// alone one that shows a job of the same jid running or done.
func (s *State) trackDeleted(tx *op.Tx, job Packed, o *Options) {
	if t, found := s.Track(job.Head().JID); found && (t.State == Enqueued || t.State == Failed) {
		s.track(tx, job, o, Died)
	}
}

// Report records the progress of a job that is tracked or reserved. A field that it leaves empty
// keeps its value. It can also extend a reservation. Its result is whether the job has a record.
type Report struct {
	JID string
	WID string // of the sender, who need not be the holder
	Progress
	// ReserveUntil never shortens a reservation, and reaches at most [MaxReserveSeconds] ahead.
	ReserveUntil op.Wall
}

// Fields implements [codec.Value].
func (rp *Report) Fields(c *codec.Codec) {
	codec.String(c, &rp.JID)
	codec.String(c, &rp.WID)
	rp.Progress.Fields(c)
	codec.Int(c, &rp.ReserveUntil)
}

// Apply implements [op.Op].
func (rp *Report) Apply(s *State, tx *op.Tx) (bool, error) {
	if r := s.reserved(rp.JID, rp.WID); r != nil {
		s.extend(tx, r, min(rp.ReserveUntil.Time().Sub(tx.Wall.Time()), MaxReserveSeconds*time.Second))
		if !s.tracks.has(rp.JID) {
			s.track(tx, r.Job, r.Job.Options(), Working)
		}
		if !s.tracks.has(rp.JID) && rp.Progress != (Progress{}) && tx.Level >= op.ResilienceLevel {
			s.tracks.put(&Track{JID: ownJID(r.Job), State: Untracked})
		}
	}
	t, tracked := s.Track(rp.JID)
	if !tracked {
		return false, nil
	}
	t.UpdatedAt = tx.LatestWall()
	if rp.HasPercent {
		t.Percent, t.HasPercent = rp.Percent, true
	}
	if rp.Description != "" {
		t.Description = rp.Description
	}
	s.tracks.put(&t)
	return true, nil
}

// extend makes a reservation, and its lock, last at least for left.
func (s *State) extend(tx *op.Tx, r *Reservation, left time.Duration) {
	expires := tx.Elapsed.Add(left)
	if expires <= r.Expires {
		return
	}
	s.amend(r, func(r *Reservation) { r.Expires = expires })
	if o := r.Job.Options(); o != nil && o.Fence != 0 {
		s.locks.RenewForJob(tx, o.Lock, o.ticket, left)
	}
}

// Track looks up the record of a tracked job.
func (s *State) Track(jid string) (Track, bool) {
	if t, found := s.tracks.byName.Get(jid); found {
		return *t, true
	}
	return Track{}, false
}

// TrackCount returns the number of records.
func (s *State) TrackCount() int { return s.tracks.byName.Len() }

// Tracks lists a page of records by jid.
func (s *State) Tracks(page ordered.Page) iter.Seq2[string, *Track] {
	return ordered.Names(s.tracks.byName, page)
}
