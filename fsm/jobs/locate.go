package jobs

import (
	"iter"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Located is a job with its place.
type Located struct {
	Entry
	Place       Place
	Reservation *Reservation // only InWorking
	How         Ending       // only InHistory
}

var setPlaces = [setCount]Place{Scheduled: InScheduled, Retries: InRetries, Dead: InDead}

// Set returns the set that a place is, if it is one.
func (p Place) Set() (Set, bool) {
	for set, place := range setPlaces {
		if place == p {
			return Set(set), true
		}
	}
	return 0, false
}

// Locate lists the jobs with a jid: those that run, then those that wait, then the dead, and
// last the history, latest first. It visits every job, so call it on a clone. An index would
// cost every waiting job memory, for a question that is seldom asked.
func (s *State) Locate(jid string) (all []Located) {
	for r := range s.byJID.Range(&Reservation{JID: jid}, func(r *Reservation) bool { return r.JID == jid }) {
		all = append(all, Located{Entry: r.Entry, Place: InWorking, Reservation: r})
	}
	search := func(place Place, entries iter.Seq[Entry]) {
		for entry := range entries {
			if entry.Job.jid() == jid {
				all = append(all, Located{Entry: entry, Place: place})
			}
		}
	}
	for _, q := range s.queues.Scan {
		search(InQueue, entriesAfter(q.jobs, 0))
		search(InQueue, entriesAfter(q.blocked, 0))
	}
	for set, place := range setPlaces {
		search(place, s.sets[set].All())
	}
	for e := range s.EndedBefore(Key{}) {
		if e.Job.jid() == jid {
			all = append(all, Located{Entry: e.Entry, Place: InHistory, How: e.How})
		}
	}
	return all
}

// Cancel ends a job that waits. A reserved one is only marked: its ACK stands, and a
// failure is not retried. Its result is false if the job is no longer in that place.
type Cancel struct {
	Place    Place
	Key      Key
	Queue    string // only InQueue
	JID, WID string // only InWorking
}

// Cancel makes the command that cancels the job.
func (l Located) Cancel() *Cancel {
	c := &Cancel{Place: l.Place, Key: l.Key, Queue: l.Job.Head().Queue}
	if r := l.Reservation; r != nil {
		c.JID, c.WID = r.JID, r.WID
	}
	return c
}

// Fields implements [codec.Value].
func (ca *Cancel) Fields(c *codec.Codec) {
	codec.Uint(c, &ca.Place)
	ca.Key.Fields(c)
	codec.String(c, &ca.Queue)
	codec.String(c, &ca.JID)
	codec.String(c, &ca.WID)
}

// Apply implements [op.Op].
func (ca *Cancel) Apply(s *State, tx *op.Tx) (found bool, err error) {
	var entry Entry
	switch set, isSet := ca.Place.Set(); {
	case ca.Place == InWorking:
		r, held := (&Return{JID: ca.JID, WID: ca.WID, ID: ca.Key.ID}).find(s)
		if held {
			s.amend(r, func(r *Reservation) { r.Cancelled = true })
		}
		return held, nil
	case ca.Place == InQueue:
		entry, found = s.takeWaiting(tx, ca.Queue, ca.Key.ID)
	case isSet:
		entry, found = s.sets[set].Delete(Entry{Key: ca.Key})
	default:
		return false, ErrBadChoice
	}
	if found {
		s.end(tx, entry, EndCancelled, nil)
	}
	return found, nil
}

// Free ends reservations at an operator's word, and enqueues their jobs with no retry used.
// Its result is how many still stood.
type Free struct{ Reservations []Return }

// Fields implements [codec.Value].
func (f *Free) Fields(c *codec.Codec) { codec.Values(c, &f.Reservations) }

// Apply implements [op.Op].
func (f *Free) Apply(s *State, tx *op.Tx) (freed int, err error) {
	for i := range f.Reservations {
		if r, held := f.Reservations[i].find(s); held {
			s.free(tx, r)
			freed++
		}
	}
	return freed, nil
}
