package httpapi

import (
	"errors"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/ordered"
	"trivet/fsm/schedule"
	"trivet/runners/parse"
	"trivet/transport/apijson"
)

// maxIDBytes keeps the ids that are set here addressable: a path must fit the limit on headers.
const maxIDBytes = 4096

// The state machine uses ztick's word for a schedule, "job". In this API a job is always one in a queue.
var errNoSchedule = errors.New("no such schedule")

const noteNoRule = "no rule matches the schedule"

func (v view) schedule(job schedule.Job) apijson.Schedule {
	if job.Status == schedule.Planned {
		rule, _ := v.Schedule.RuleFor(job)
		job.RuleID = rule.ID
	}
	if job.Note == schedule.NoteNoRule {
		job.Note = noteNoRule
	}
	return apijson.Schedule{
		ID: job.ID, Ref: apijson.Ref(job.ID), At: job.At.Time(), Status: job.Status.String(),
		RuleID: job.RuleID, EndedAt: timeOrNone(job.Ended), Note: job.Note,
	}
}

// firstID returns the least id that a page may hold.
func firstID(p paging) string {
	if p.resumed {
		return p.after + "\x00"
	}
	return ""
}

// timelinePlace is the part of a job that orders it by time.
type timelinePlace schedule.Job

func (j *timelinePlace) Fields(c *codec.Codec) {
	codec.Uint(c, &j.Status)
	codec.Int(c, &j.At)
	codec.Int(c, &j.Ended)
	codec.String(c, &j.ID)
}

func listSchedules(r *request) (apijson.Page[apijson.Schedule], error) {
	status := r.choice("status", "planned", "triggered", "executed", "failed")
	wanted := func(s schedule.Status) bool { return status == "" || status == s.String() }
	byTime := r.choice("order", "id", "time") == "time"
	var (
		p     paging
		names ordered.Page
		last  *schedule.Job
	)
	if byTime {
		var place timelinePlace
		p, names.Prefix = r.pagingFrom(&place), r.text("prefix")
		if p.resumed {
			last = (*schedule.Job)(&place)
		}
	} else {
		p, names = r.pagingByName()
	}
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Schedule]{}, err
	}
	list := listing[schedule.Job, apijson.Schedule]{
		all: state.Schedule.Jobs(names.Prefix, firstID(p)), total: state.Schedule.Counts().Jobs, show: state.schedule,
		picks:    func(job schedule.Job) bool { return wanted(job.Status) && strings.HasPrefix(job.ID, names.Prefix) },
		position: func(job schedule.Job) string { return job.ID },
	}
	if byTime {
		list.all = state.Schedule.Timeline(wanted, last)
		list.position = func(job schedule.Job) string { return positionOf((*timelinePlace)(&job)) }
	}
	return list.page(p), nil
}

func getSchedule(r *request) (apijson.Schedule, error) {
	id := r.name("id")
	state, err := r.read()
	if err != nil {
		return apijson.Schedule{}, err
	}
	job, found := state.Schedule.Job(id)
	if !found {
		return apijson.Schedule{}, errNoSchedule
	}
	return state.schedule(job), nil
}

// newID reads the id of a schedule or rule that is being set.
func (r *request) newID() string {
	id := r.name("id")
	r.require(id != "" && len(id) <= maxIDBytes, "an id must be 1 to %d bytes", maxIDBytes)
	r.requireOneLine("an id", id)
	return id
}

// requireOneLine refuses what ztick's listings, a line an item, could not show.
func (r *request) requireOneLine(what, text string) {
	r.require(!strings.Contains(text, "\n"), "%s must not hold a line break", what)
}

func setSchedule(r *request) (apijson.Planned, error) {
	var given apijson.NewSchedule
	r.body(&given)
	now := time.Now()
	at, err := parse.Wall(given.At, now)
	r.require(given.At != "", "at is required")
	r.require(err == nil, "at: %w", err)
	outcome, err := done(write(r, &schedule.SetJob{ID: r.newID(), At: at}))
	return apijson.Planned{Outcome: outcome, At: at.Time(), Past: at.Time().Before(now)}, err
}

func removeSchedule(r *request) (apijson.Outcome, error) {
	outcome, err := done(write(r, &schedule.RemoveJob{ID: r.name("id")}))
	if errors.Is(err, schedule.ErrNoJob) {
		err = errNoSchedule
	}
	return outcome, err
}
