package httpapi

import (
	"errors"
	"iter"
	"strings"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
	"trivet/transport/jobops"
	"trivet/transport/listener"
)

// listedJobBytes is how much a listing shows of each text of a job.
const listedJobBytes = 256

// wholeJobCopies is how often the answer about one job holds it: as text, as JSON, and both again encoded.
const wholeJobCopies = 4

// maxRefBytes is the longest jid that a listing links to. A URL could not carry much more.
const maxRefBytes = 2048

var errNoJob = errors.New("no such job: it has moved on, or never was here")

// timeOrNone maps the state's 0 to a time that JSON leaves out.
func timeOrNone(at op.Wall) time.Time {
	if at == 0 {
		return time.Time{}
	}
	return at.Time()
}

func describeJob(entry jobs.Entry, limit int) apijson.Job {
	stored := entry.Job.Unpack()
	job := apijson.Job{
		Key: jobjson.FormatKey(entry.Key), JID: abridge(stored.JID, limit), Ref: apijson.Ref(head(stored.JID, maxRefBytes)), Queue: stored.Queue,
		Type: abridge(stored.Type, limit), Wrapped: stored.Wrapped(), Priority: stored.Priority, Args: readableArgs(stored.Args, limit),
		At: timeOrNone(entry.Key.At), EnqueuedAt: timeOrNone(entry.EnqueuedAt),
	}
	if f := stored.Failure; f != nil {
		job.Failure = &apijson.Failure{
			RetryCount: f.RetryCount, Remaining: f.Remaining, FailedAt: f.FailedAt.Time(),
			ErrType: abridge(f.ErrType, limit), Message: abridge(f.Message, limit),
		}
	}
	return job
}

// readableArgs looks at no more than it needs: an escape is at most six times as long as its character.
func readableArgs(args string, limit int) string {
	if len(args)/8 > limit {
		args = args[:8*limit]
	}
	return abridge(jobjson.Readable(args), limit)
}

func listedJob(entry jobs.Entry) apijson.Job { return describeJob(entry, listedJobBytes) }

func (r *request) wholeJob(entry jobs.Entry, found bool) (apijson.Job, error) {
	if !found {
		return apijson.Job{}, errNoJob
	}
	listener.Reserve(r.Request, wholeJobCopies*len(entry.Job))
	job := describeJob(entry, allBytes)
	if job.Args != "" { // else the history has purged the job
		job.Whole = jobjson.Append(nil, entry)
	}
	if job.Failure != nil {
		job.Failure.Backtrace = entry.Job.Unpack().Failure.Backtrace
	}
	return job, nil
}

func pageOfJobs(p paging, all iter.Seq[jobs.Entry], total int, search apijson.Search) apijson.Page[apijson.Job] {
	picks := rowMatcher(search)
	return listing[jobs.Entry, apijson.Job]{
		all: all, total: total, show: listedJob,
		picks:    func(entry jobs.Entry) bool { return picks(entry, besideJob{}) },
		position: func(entry jobs.Entry) string { return positionOf(&entry.Key) },
	}.page(p)
}

func (s *Server) pushJob(r *request) (apijson.Pushed, error) {
	body, err := readBody(r.Request)
	if err != nil {
		return apijson.Pushed{}, err
	}
	limits := s.cfg.Jobs
	limits.KeepPriority = s.node.Level() >= op.ResilienceLevel
	job, err := limits.ParseTyped(body, s.node.Now().Wall)
	if err != nil {
		return apijson.Pushed{}, badRequest(err)
	}
	if err := r.check(); err != nil {
		return apijson.Pushed{}, err
	}
	return apijson.Pushed{JID: job.JID, Queue: job.Queue, Priority: job.Priority}, jobops.Push(r.Context(), r.node, &job)
}

func (r *request) set() jobs.Set {
	set, err := jobjson.ParseSet(strings.ToLower(r.PathValue("set")))
	r.require(err == nil, "%w", err)
	return set
}

func (r *request) jobKey(text string) jobs.Key {
	key, err := jobjson.ParseKey(text)
	r.require(err == nil, "%w", err)
	return key
}

func (r *request) jobKeys(texts []string) (keys []jobs.Key) {
	r.require(len(texts) > 0 && len(texts) <= apijson.MaxPageItems, "keys must hold 1 to %d keys", apijson.MaxPageItems)
	for _, text := range texts {
		keys = append(keys, r.jobKey(text))
	}
	return keys
}

func listJobs(r *request) (apijson.Page[apijson.Job], error) {
	var last jobs.Key
	set, search, p, backward := r.set(), r.search(), r.pagingFrom(&last), r.choice("order", "asc", "desc") == "desc"
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Job]{}, err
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

func getJob(r *request) (apijson.Job, error) {
	set, key := r.set(), r.jobKey(r.PathValue("job"))
	state, err := r.read()
	if err != nil {
		return apijson.Job{}, err
	}
	return r.wholeJob(state.Jobs.Find(set, key))
}

func moveJobs(action jobs.Action) func(*request) (apijson.Changed, error) {
	return func(r *request) (apijson.Changed, error) {
		var selection apijson.Selection
		set := r.set()
		r.body(&selection)
		r.require(selection.Ways() == 1, "give keys, or any of q, jobtype, jid and error, or all")
		r.require(set != jobs.Dead || action != jobs.Kill, "these jobs are dead already")
		switch err := r.check(); {
		case err != nil:
			return apijson.Changed{}, err
		case selection.DryRun:
			return changed(r.countSelected(set, selection))
		case selection.Keys != nil:
			return changed(write(r, &jobs.Move{From: set, Action: action, Keys: r.jobKeys(selection.Keys)}))
		case selection.All:
			return changed(jobops.Mutate(r.Context(), r.node, set, action, jobjson.Filter{}))
		default:
			return changed(jobops.MutateWhere(r.Context(), r.node, set, action, matcher(selection.Search)))
		}
	}
}

func (r *request) countSelected(set jobs.Set, selection apijson.Selection) (count int, err error) {
	keys := map[jobs.Key]bool{}
	if selection.Keys != nil {
		for _, key := range r.jobKeys(selection.Keys) {
			keys[key] = true
		}
	}
	state, err := r.read()
	switch {
	case err != nil:
		return 0, err
	case selection.All:
		return state.Jobs.Size(set), nil
	case selection.Keys != nil:
		for key := range keys {
			if _, found := state.Jobs.Find(set, key); found {
				count++
			}
		}
		return count, nil
	}
	picks := matcher(selection.Search)
	for entry := range state.Jobs.Entries(set, 0) {
		if picks(entry) {
			count++
		}
	}
	return count, nil
}
