package jobs

import (
	"slices"
	"strings"
	"time"

	"trivet/fsm/op"
)

const (
	// MaxAttempts is how many of its latest attempts a job remembers. It covers the default of retries.
	MaxAttempts = 30
	// maxErrorBytes is how much of each attempt's error it remembers. The latest [Failure] has all of its own.
	maxErrorBytes = 256
)

// Attempt is one reservation of a job. Jobs remember theirs from [op.ResilienceLevel] on.
type Attempt struct {
	WID       string
	StartedAt op.Wall
	Duration  time.Duration
	Error     string // empty if it succeeded, or has not ended

	// takenAway is true if the cluster ended it, so that its holder may yet report on the job.
	takenAway bool
	conn      op.Conn // identifies that holder if it has no WID
}

// Attempt describes the reservation as it stands at a time.
func (r *Reservation) Attempt(now op.Wall) Attempt {
	return Attempt{WID: r.WID, StartedAt: r.ReservedAt, Duration: max(0, now.Time().Sub(r.ReservedAt.Time()))}
}

// Attempts returns the job's attempts that have ended, oldest first.
func (j *Job) Attempts() (all []Attempt) {
	for u := (unpacker{rest: j.attempts}); u.rest != ""; {
		all = append(all, Attempt{
			WID: u.text(), Error: u.text(), StartedAt: op.Wall(u.number()), Duration: time.Duration(u.number()),
			takenAway: u.number() == 1, conn: op.Conn(u.number()),
		})
	}
	return all
}

func (j *Job) addAttempt(latest Attempt) {
	var small [128]byte
	buf := small[:0]
	if j.attempts != "" {
		earlier := j.Attempts()
		for _, a := range earlier[max(0, len(earlier)+1-MaxAttempts):] {
			buf = a.appendTo(buf)
		}
	}
	j.attempts = string(latest.appendTo(buf))
}

func (a *Attempt) appendTo(buf []byte) []byte {
	var takenAway int64
	if a.takenAway {
		takenAway = 1
	}
	return appendNumbers(appendTexts(buf, a.WID, a.Error), int64(a.StartedAt), int64(a.Duration), takenAway, int64(a.conn))
}

// Summary returns the type and the message in one line.
func (ca *Cause) Summary() string { return ca.ErrType + ": " + ca.Message }

// try is how a reservation ended.
type try struct {
	Attempt
	failure         *Failure // nil if it succeeded, or uses up no retry
	replacesEarlier bool     // the job is to forget the attempts before it
}

// tried describes a reservation that ends with an error.
func (r *Reservation) tried(tx *op.Tx, cause *Cause, failure *Failure) *try {
	t := &try{Attempt: r.Attempt(tx.Wall), failure: failure}
	t.Error = shorten(cause.Summary(), maxErrorBytes)
	return t
}

// takenFrom marks a try that the cluster has ended, without the knowledge of the reservation's holder.
func (t *try) takenFrom(r *Reservation) *try {
	t.takenAway, t.conn = true, holderFor(r.WID, r.conn).conn
	return t
}

// remember adds a try to what the job knows of its past.
func (j *Job) remember(tx *op.Tx, t *try) {
	if t == nil {
		return
	}
	if t.failure != nil {
		j.Failure = t.failure
	}
	if t.replacesEarlier {
		j.attempts = ""
	}
	if tx.Level >= op.ResilienceLevel {
		j.addAttempt(t.Attempt)
	}
}

func (p Packed) remembering(tx *op.Tx, t *try) Packed {
	if t == nil {
		return p
	}
	job := p.Unpack()
	job.remember(tx, t)
	return job.Pack()
}

// isLate reports whether a report about r's job comes from the holder of an earlier attempt that was taken away.
func (r *Reservation) isLate(sender holder) bool {
	if sender == holderFor(r.WID, r.conn) || sender == (holder{}) {
		return false
	}
	job := r.Job.Unpack()
	return slices.ContainsFunc(job.Attempts(), func(a Attempt) bool { return a.takenAway && holderFor(a.WID, a.conn) == sender })
}

// shorten cuts a text to at most limit bytes, and splits no character.
func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "")
}
