package httpapi

import (
	"errors"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/apijson"
)

var errNoQueue = errors.New("no such queue")

// demand is unknown below the feature level at which connections tell their queues.
func (v view) demand() jobs.Demand {
	if v.Level() < op.ResilienceLevel {
		return jobs.Demand{Incomplete: true}
	}
	return v.Jobs.Demand()
}

func (v view) queue(q jobs.QueueInfo, demand jobs.Demand) apijson.Queue {
	queue := apijson.Queue{
		Name: q.Name, Ref: apijson.Ref(q.Name), Size: q.Size, Paused: q.Paused, LatencyMS: q.Latency(v.now.Wall).Milliseconds(),
		Busy: v.Jobs.Busy(q.Name), WaitingFor: unlessTurn(v.Jobs.QueueObstacle(q.Name, demand)),
	}
	if workers := demand.Workers[q.Name]; workers > 0 || !demand.Incomplete {
		queue.Workers = &workers
	}
	if policy, found := v.Jobs.Policy(q.Name); found {
		queue.Policy = new(apijson.DescribePolicy(policy))
	}
	if throttle, found := v.Jobs.Throttle(q.Name); found {
		queue.Throttle = new(describeThrottle(throttle))
	}
	return queue
}

func listQueues(r *request) (apijson.Page[apijson.Queue], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Queue]{}, err
	}
	demand := state.demand()
	return listing[jobs.QueueInfo, apijson.Queue]{
		all: state.Jobs.QueuesIn(names), total: state.Jobs.QueueCount(),
		show:     func(q jobs.QueueInfo) apijson.Queue { return state.queue(q, demand) },
		position: func(q jobs.QueueInfo) string { return q.Name },
	}.page(p), nil
}

// readQueue is read for a request about the queue in its path.
func (r *request) readQueue() (view, jobs.QueueInfo, error) {
	name := r.name("queue")
	state, err := r.read()
	if err != nil {
		return view{}, jobs.QueueInfo{}, err
	}
	queue, known := state.Jobs.Queue(name)
	if !known {
		err = errNoQueue
	}
	return state, queue, err
}

func getQueue(r *request) (apijson.Queue, error) {
	state, queue, err := r.readQueue()
	if err != nil {
		return apijson.Queue{}, err
	}
	return state.queue(queue, state.demand()), nil
}

func changeQueue(change jobs.QueueChange) func(*request) (apijson.Outcome, error) {
	return func(r *request) (apijson.Outcome, error) {
		known, err := write(r, &jobs.ChangeQueues{Change: change, Names: []string{r.name("queue")}})
		if err == nil && known == 0 {
			err = errNoQueue
		}
		return done(known, err)
	}
}

func listWaiting(r *request) (apijson.Page[apijson.Job], error) {
	var last jobs.Key
	search, p := r.search(), r.pagingFrom(&last)
	state, queue, err := r.readQueue()
	if err != nil {
		return apijson.Page[apijson.Job]{}, err
	}
	return pageOfJobs(p, state.Jobs.WaitingAfter(queue.Name, last), queue.Size, search), nil
}

func getWaiting(r *request) (apijson.Job, error) {
	key := r.jobKey(r.PathValue("job"))
	state, queue, err := r.readQueue()
	if err != nil {
		return apijson.Job{}, err
	}
	return r.wholeJob(state.Jobs.FindWaiting(queue.Name, key))
}

func deleteWaiting(r *request) (apijson.Changed, error) {
	var selection struct {
		Keys []string `json:"keys"`
	}
	r.body(&selection)
	return changed(write(r, &jobs.DiscardWaiting{Queue: r.name("queue"), Keys: r.jobKeys(selection.Keys)}))
}
