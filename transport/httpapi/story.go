package httpapi

import (
	"context"
	"errors"
	"time"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/transport/apijson"
	"trivet/transport/jobops"
)

// maxListedHolders is how many holders of a lock a story names.
const maxListedHolders = 10

var (
	placeStates = map[jobs.Place]string{
		jobs.InScheduled: "scheduled", jobs.InQueue: "enqueued", jobs.InWorking: "working", jobs.InRetries: "retrying", jobs.InDead: "dead",
	}
	obstacleNames = [...]string{
		jobs.ByPause: "pause", jobs.ByLock: "lock", jobs.ByThrottle: "throttle", jobs.ByWorker: "worker", jobs.ByRate: "rate", jobs.ByTurn: "turn",
	}
)

func getStory(r *request) (apijson.Story, error) {
	jid := r.name("jid")
	state, err := r.read()
	if err != nil {
		return apijson.Story{}, err
	}
	found := state.Jobs.Locate(jid)
	if len(found) == 0 {
		return apijson.Story{}, jobops.ErrNoJID
	}
	job := found[0]
	stored := job.Job.Unpack()
	story := apijson.Story{State: placeStates[job.Place], Attempts: []apijson.Attempt{}, Others: len(found) - 1}
	story.Job, _ = r.wholeJob(job.Entry, true)
	if o := stored.Options(); o != nil {
		story.Batch = o.Batch
	}
	attempts := stored.Attempts()
	switch job.Place {
	case jobs.InWorking:
		attempts, story.Cancelling = append(attempts, job.Reservation.Attempt(state.now.Wall)), job.Reservation.Cancelled
	case jobs.InScheduled, jobs.InRetries:
		story.Wait = apijson.Wait{Reason: "time", Until: job.Key.At.Time()}
	case jobs.InQueue:
		story.Wait = state.wait(job.Entry)
	case jobs.InHistory:
		story.State, story.Job.Reason = endings[job.How].state, endings[job.How].reason
	case jobs.InDead:
	}
	for _, a := range attempts {
		story.Attempts = append(story.Attempts, apijson.Attempt{WID: a.WID, StartedAt: a.StartedAt.Time(), DurationMS: a.Duration.Milliseconds(), Error: a.Error})
	}
	return story, nil
}

// listByJID lists every job with a jid, since jids need not be unique. It is always one page.
func listByJID(r *request) (apijson.Page[apijson.Job], error) {
	jid, picks, limit := r.name("jid"), rowMatcher(r.search()), r.count("limit", defaultPageItems, apijson.MaxPageItems)
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Job]{}, err
	}
	found := state.Jobs.Locate(jid)
	page := apijson.Page[apijson.Job]{Items: []apijson.Job{}, Total: len(found)}
	for _, located := range found {
		row := besideJob{state: placeStates[located.Place]}
		if located.Place == jobs.InHistory {
			row = endings[located.How]
		}
		if len(page.Items) < limit && picks(located.Entry, row) {
			job := listedJob(located.Entry)
			job.State, job.Reason = row.state, row.reason
			page.Items = append(page.Items, job)
		}
	}
	return page, nil
}

func (v view) wait(entry jobs.Entry) apijson.Wait {
	w := v.Jobs.Wait(entry, v.demand())
	wait := apijson.Wait{Reason: obstacleNames[w.For], Ahead: &w.Ahead}
	if w.Grouped {
		wait.Group = &w.Group
	}
	switch w.For {
	case jobs.ByRate:
		wait.Until = v.now.Wall.Add(max(0, w.Until.Sub(v.now.Elapsed))).Time().Round(time.Millisecond)
	case jobs.ByLock:
		wait.Lock, wait.Holders = w.Lock, v.holders(w.Lock)
	}
	return wait
}

func (v view) holders(lock string) (all []apijson.LockedBy) {
	job, _ := v.Jobs.LockUsers(lock)
	for _, c := range v.claims(v.Locks.Holders(lock), []jobs.LockUser{job}, maxListedHolders) {
		all = append(all, apijson.LockedBy{JID: c.JID, WID: c.WID, Address: c.Address, Node: c.Node, Fence: c.Fence})
	}
	return all
}

// unknownState is shown for a job that was acted on, and could not be found afterwards.
const unknownState = "unknown"

func cancelJob(r *request) (apijson.Story, error) {
	return actOnJID(r, endings[jobs.EndCancelled].state, jobops.Cancel)
}

func requeueJob(r *request) (apijson.Story, error) { return actOnJID(r, unknownState, jobops.Requeue) }

// actOnJID answers with the job's story afterwards. ifGone is its state if it has ended, and no history remembers it.
func actOnJID(r *request, ifGone string, act func(context.Context, *cluster.Node, string) error) (apijson.Story, error) {
	jid := r.name("jid")
	if err := r.check(); err != nil {
		return apijson.Story{}, err
	}
	if err := act(r.Context(), r.node, jid); err != nil {
		return apijson.Story{}, err
	}
	story, err := getStory(r)
	if err != nil { // the history is off, or the read failed; the action stands all the same
		story = apijson.Story{Job: apijson.Job{JID: jid, Ref: apijson.Ref(jid)}, State: unknownState, Attempts: []apijson.Attempt{}}
	}
	if errors.Is(err, jobops.ErrNoJID) {
		story.State = ifGone
	}
	return story, nil
}

func requeueWorkersJobs(r *request) (apijson.Changed, error) {
	var trial apijson.Trial
	r.body(&trial)
	wid := r.name("wid")
	state, err := r.read()
	switch {
	case err != nil:
		return apijson.Changed{}, err
	case trial.DryRun:
		return apijson.Changed{Count: state.busyByWorker()[wid]}, nil
	default:
		return changed(jobops.FreeWorker(r.Context(), r.node, wid))
	}
}
