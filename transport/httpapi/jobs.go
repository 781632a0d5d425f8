package httpapi

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/jobjson"
)

// listedJobBytes is how much a listing shows of each text of a job.
const listedJobBytes = 256

var errNoJob = errors.New("no such job: it has moved on, or never was here")

// Job is a job in a queue or a set, or in a worker's hands.
type Job struct {
	Key        string          `json:"key"`
	JID        string          `json:"jid"`
	Queue      string          `json:"queue"`
	Type       string          `json:"jobtype"`
	Args       string          `json:"args_text"`
	At         time.Time       `json:"at,omitzero"`
	EnqueuedAt time.Time       `json:"enqueued_at,omitzero"`
	Failure    *Failure        `json:"failure,omitempty"`
	Whole      json.RawMessage `json:"job,omitempty"` // not in listings
}

// Failure is a job's latest failure.
type Failure struct {
	RetryCount int64     `json:"retry_count"`
	Remaining  int64     `json:"remaining"`
	FailedAt   time.Time `json:"failed_at"`
	ErrType    string    `json:"errtype"`
	Message    string    `json:"message"`
	Backtrace  []string  `json:"backtrace,omitempty"` // not in listings
}

// timeOrNone maps the state's 0 to a time that JSON leaves out.
func timeOrNone(at op.Wall) time.Time {
	if at == 0 {
		return time.Time{}
	}
	return at.Time()
}

func describeJob(entry jobs.Entry, limit int) Job {
	stored := entry.Job.Unpack()
	job := Job{
		Key: jobjson.FormatKey(entry.Key), JID: abridge(stored.JID, limit), Queue: stored.Queue,
		Type: abridge(stored.Type, limit), Args: abridge(stored.Args, limit),
		At: timeOrNone(entry.Key.At), EnqueuedAt: timeOrNone(entry.EnqueuedAt),
	}
	if f := stored.Failure; f != nil {
		job.Failure = &Failure{
			RetryCount: f.RetryCount, Remaining: f.Remaining, FailedAt: f.FailedAt.Time(),
			ErrType: abridge(f.ErrType, limit), Message: abridge(f.Message, limit),
		}
	}
	return job
}

func listedJob(entry jobs.Entry) Job { return describeJob(entry, listedJobBytes) }

func wholeJob(entry jobs.Entry, found bool) (Job, error) {
	if !found {
		return Job{}, errNoJob
	}
	job := describeJob(entry, allBytes)
	job.Whole = jobjson.Append(nil, entry)
	if job.Failure != nil {
		job.Failure.Backtrace = entry.Job.Unpack().Failure.Backtrace
	}
	return job, nil
}

func pageOfJobs(p paging, all iter.Seq[jobs.Entry], total int, search Search) Page[Job] {
	return listing[jobs.Entry, Job]{
		all: all, total: total, picks: search.matcher(), show: listedJob,
		position: func(entry jobs.Entry) string { return positionOf(&entry.Key) },
	}.page(p)
}

// Pushed is the answer to a push.
type Pushed struct {
	JID   string `json:"jid"`
	Queue string `json:"queue"`
}

func (s *Server) pushJob(r *request) (Pushed, error) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return Pushed{}, badRequest(err)
	}
	job, err := s.cfg.Jobs.Parse(withDefaults(body), s.node.Now().Wall)
	if err != nil {
		return Pushed{}, badRequest(err)
	}
	if err := r.check(); err != nil {
		return Pushed{}, err
	}
	return Pushed{JID: job.JID, Queue: job.Queue}, jobjson.Push(r.Context(), r.node, &job)
}

// withDefaults puts a jid and args at the start of an object, where its own override them.
func withDefaults(object []byte) []byte {
	members, isObject := bytes.CutPrefix(bytes.TrimSpace(object), []byte("{"))
	if !isObject {
		return object
	}
	filled := fmt.Appendf(nil, `{"jid":%q,"args":[]`, rand.Text())
	if !bytes.HasPrefix(bytes.TrimSpace(members), []byte("}")) {
		filled = append(filled, ',')
	}
	return append(filled, members...)
}

func (r *request) set() jobs.Set {
	set, err := jobjson.ParseSet(r.PathValue("set"))
	r.require(err == nil, "%w", err)
	return set
}

func (r *request) jobKey(text string) jobs.Key {
	key, err := jobjson.ParseKey(text)
	r.require(err == nil, "%w", err)
	return key
}

func (r *request) jobKeys(texts []string) (keys []jobs.Key) {
	r.require(len(texts) > 0 && len(texts) <= MaxPageItems, "keys must hold 1 to %d keys", MaxPageItems)
	for _, text := range texts {
		keys = append(keys, r.jobKey(text))
	}
	return keys
}

func listJobs(r *request) (Page[Job], error) {
	var last jobs.Key
	set, search, p, backward := r.set(), r.search(), r.pagingFrom(&last), r.choice("order", "asc", "desc") == "desc"
	state, err := r.read()
	if err != nil {
		return Page[Job]{}, err
	}
	var all iter.Seq[jobs.Entry]
	switch {
	case backward && p.resumed:
		all = state.Jobs.EntriesBefore(set, last)
	case backward:
		all = state.Jobs.EntriesBackward(set, 0)
	case p.resumed:
		all = state.Jobs.EntriesAfter(set, last)
	default:
		all = state.Jobs.Entries(set, 0)
	}
	return pageOfJobs(p, all, state.Jobs.Size(set), search), nil
}

func getJob(r *request) (Job, error) {
	set, key := r.set(), r.jobKey(r.PathValue("job"))
	state, err := r.read()
	if err != nil {
		return Job{}, err
	}
	return wholeJob(state.Jobs.Find(set, key))
}

// Selection names jobs of a set in exactly one of three ways, so that an empty one cannot mean all.
type Selection struct {
	Keys []string `json:"keys,omitempty"`
	Search
	All bool `json:"all,omitempty"`
}

// Ways counts the ways that s uses.
func (s Selection) Ways() (count int) {
	for _, used := range []bool{s.Keys != nil, s.Search != Search{}, s.All} {
		if used {
			count++
		}
	}
	return count
}

func moveJobs(action jobs.Action) func(*request) (Changed, error) {
	return func(r *request) (Changed, error) {
		var selection Selection
		set := r.set()
		r.body(&selection)
		r.require(selection.Ways() == 1, "give keys, or any of q, jobtype and jid, or all")
		r.require(set != jobs.Dead || action != jobs.Kill, "these jobs are dead already")
		switch err := r.check(); {
		case err != nil:
			return Changed{}, err
		case selection.Keys != nil:
			return changed(write(r, &jobs.Move{From: set, Action: action, Keys: r.jobKeys(selection.Keys)}))
		case selection.All:
			return changed(jobjson.Mutate(r.Context(), r.node, set, action, jobjson.Filter{}))
		default:
			return changed(jobjson.MutateWhere(r.Context(), r.node, set, action, selection.matcher()))
		}
	}
}
