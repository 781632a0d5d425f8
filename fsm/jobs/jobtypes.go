package jobs

import (
	"iter"
	"slices"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/jsonpath"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

const (
	// MaxJobTypes is how many names have statistics of their own.
	MaxJobTypes = 256
	// OtherJobTypes is the name under which the rest are counted.
	OtherJobTypes = "(other)"
	// ActivitySeconds is how far back outcomes are kept by the second.
	ActivitySeconds = 300

	maxNameBytes = 200
)

// Wrapped returns the job's custom.wrapped, where Rails puts the real type of a job, or "".
func (j *Job) Wrapped() string { return jsonpath.Text(j.rawWrapped()) }

func (j *Job) rawWrapped() string {
	if !strings.Contains(j.Custom, `"wrapped":"`) {
		return ""
	}
	if raw := jsonpath.Find(j.Custom, "wrapped"); len(raw) <= maxNameBytes && strings.HasPrefix(raw, `"`) {
		return raw
	}
	return ""
}

// Name returns what statistics call the job.
func (j *Job) Name() string {
	if wrapped := j.Wrapped(); wrapped != "" {
		return wrapped
	}
	return shorten(j.Type, maxNameBytes)
}

// Figures sums up the attempts that ended in a period.
type Figures struct {
	Start op.Wall
	Outcomes
	Waiting, Running Histogram // from enqueued to reserved, and from there to the end
}

// Fields implements [codec.Value].
func (f *Figures) Fields(c *codec.Codec) {
	codec.Int(c, &f.Start)
	f.Outcomes.Fields(c)
	f.Waiting.Fields(c)
	f.Running.Fields(c)
}

// Merge adds the attempts of another period.
func (f *Figures) Merge(other Figures) {
	f.add(other.Outcomes)
	f.Waiting.merge(other.Waiting)
	f.Running.merge(other.Running)
}

func (f Figures) clone() Figures {
	f.Waiting.bins, f.Running.bins = slices.Clone(f.Waiting.bins), slices.Clone(f.Running.bins)
	return f
}

// Span is a length of periods, and how many of them are kept.
type Span struct {
	Period time.Duration
	Count  int
}

// The spans that there are statistics for.
var (
	LastHour = Span{time.Minute, 60}
	LastDay  = Span{time.Hour, 24}
)

func (sp Span) startOf(at op.Wall) op.Wall { return at - at%op.Wall(sp.Period) }

// JobType is the statistics of one name. Only its current minute is changed in place, so
// an attempt costs one update. When that minute is over, it joins the other periods.
type JobType struct {
	Name string

	current        Figures
	minutes, hours []Figures // oldest first, without idle ones
	total          Figures
}

// Fields implements [codec.Value].
func (t *JobType) Fields(c *codec.Codec) {
	codec.String(c, &t.Name)
	t.current.Fields(c)
	codec.Values(c, &t.minutes)
	codec.Values(c, &t.hours)
	t.total.Fields(c)
}

// IsoCopy is called by the tree of job types when it copies a shared node.
func (t *JobType) IsoCopy() *JobType {
	c := *t
	c.current = t.current.clone()
	return &c
}

// with returns a new list of periods that includes a minute.
func (sp Span) with(periods []Figures, minute Figures) []Figures {
	latest := Figures{Start: sp.startOf(minute.Start)}
	if n := len(periods); n > 0 && periods[n-1].Start == latest.Start {
		latest, periods = periods[n-1].clone(), periods[:n-1]
	}
	latest.Merge(minute)
	return append(slices.Clone(periods[max(0, len(periods)+1-sp.Count):]), latest)
}

func (t *JobType) beginMinute(start op.Wall) {
	if t.current.Processed > 0 {
		t.minutes, t.hours, t.total = LastHour.with(t.minutes, t.current), LastDay.with(t.hours, t.current), t.Total()
	}
	t.current = Figures{Start: start}
}

// Total returns the figures since the last [Flush].
func (t *JobType) Total() Figures {
	total := t.total.clone()
	total.Merge(t.current)
	return total
}

// Periods returns those of a span that ends now, oldest first, with idle ones as zeros.
func (t *JobType) Periods(sp Span, now op.Wall) []Figures {
	stored := t.minutes
	if sp == LastDay {
		stored = t.hours
	}
	periods, width := make([]Figures, sp.Count), op.Wall(sp.Period)
	first := sp.startOf(now) - op.Wall(sp.Count-1)*width
	for i := range periods {
		periods[i].Start = first + op.Wall(i)*width
	}
	for _, f := range append(slices.Clip(stored), t.current) {
		if f.Start >= first {
			periods[min(int((f.Start-first)/width), sp.Count-1)].Merge(f)
		}
	}
	return periods
}

// countAttempt adds a reservation that has ended in success or failure to all statistics.
func (s *State) countAttempt(tx *op.Tx, r *Reservation, outcome Outcomes) {
	s.count(tx.Wall, outcome)
	if tx.Level < op.ResilienceLevel {
		return
	}
	addOutcomes(s.seconds, int64(tx.Wall/op.Wall(time.Second)), outcome, ActivitySeconds)

	job, minute := r.Job.Unpack(), LastHour.startOf(tx.Wall)
	t := s.jobType(job.Name(), minute)
	if minute != t.current.Start {
		tx.Spend(4)
		t.beginMinute(minute)
	}
	t.current.add(outcome)
	t.current.Running.add(time.Duration(tx.Wall - r.ReservedAt))
	if r.EnqueuedAt != 0 {
		t.current.Waiting.add(time.Duration(r.ReservedAt - r.EnqueuedAt))
	}
}

// jobType returns the statistics that a name is counted under, for changing.
func (s *State) jobType(name string, minute op.Wall) *JobType {
	t, known := s.jobTypes.GetMut(name)
	if known {
		return t
	}
	if s.jobTypes.Len() >= MaxJobTypes && name != OtherJobTypes {
		// Names that have been idle for a day make room. Looking for them once a minute is enough.
		if other, found := s.jobTypes.Get(OtherJobTypes); !found || other.current.Start != minute {
			s.forgetJobTypesIdleSince(minute.Add(-24 * time.Hour))
		}
		if s.jobTypes.Len() >= MaxJobTypes {
			return s.jobType(OtherJobTypes, minute)
		}
	}
	t = &JobType{Name: strings.Clone(name)}
	s.jobTypes.Set(t.Name, t)
	return t
}

func (s *State) forgetJobTypesIdleSince(limit op.Wall) {
	for _, name := range s.jobTypes.Keys() {
		if t, _ := s.jobTypes.Get(name); t.current.Start < limit {
			s.jobTypes.Delete(name)
		}
	}
}

// JobType looks up the statistics of a name. Read them only in a clone, or while the state stands still.
func (s *State) JobType(name string) (*JobType, bool) { return s.jobTypes.Get(name) }

// JobTypeCount returns the number of names with statistics.
func (s *State) JobTypeCount() int { return s.jobTypes.Len() }

// JobTypes lists a page of statistics by name.
func (s *State) JobTypes(page ordered.Page) iter.Seq2[string, *JobType] {
	return ordered.Names(s.jobTypes, page)
}

// Activity returns the outcomes of one of the last [ActivitySeconds] seconds.
func (s *State) Activity(second op.Wall) Outcomes {
	outcomes, _ := s.seconds.Get(int64(second / op.Wall(time.Second)))
	return outcomes
}
