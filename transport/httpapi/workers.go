package httpapi

import (
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/transport/apijson"
)

var phaseNames = map[jobs.Phase]string{jobs.Running: "running", jobs.Quiet: "quiet", jobs.Terminating: "terminating"}

func (v view) busyByWorker() map[string]int {
	busy := map[string]int{}
	for reservation := range v.Jobs.Reservations(0) {
		busy[reservation.WID]++
	}
	return busy
}

func listWorkers(r *request) (apijson.Page[apijson.Worker], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Worker]{}, err
	}
	busy, demand := state.busyByWorker(), state.demand()
	return listing[jobs.Worker, apijson.Worker]{
		all: state.Jobs.WorkersIn(names), total: state.Jobs.WorkerCount(),
		position: func(w jobs.Worker) string { return w.WID },
		show: func(w jobs.Worker) apijson.Worker {
			queues := demand.Queues[w.WID]
			if queues == nil && !demand.Incomplete {
				queues = []string{}
			}
			return apijson.Worker{
				WID: w.WID, Ref: apijson.Ref(w.WID), Hostname: w.Hostname, PID: w.PID, Labels: append([]string{}, w.Labels...),
				State: phaseNames[w.Phase], StartedAt: w.StartedAt.Time(), BeatAt: w.BeatAt.Time(),
				RSSKiB: w.RSSKiB, Connections: w.Connections, Busy: busy[w.WID], Queues: queues,
			}
		},
	}.page(p), nil
}

func signalWorker(phase jobs.Phase) func(*request) (apijson.Changed, error) {
	return func(r *request) (apijson.Changed, error) {
		return changed(write(r, &jobs.Signal{WID: r.name("wid"), Phase: phase}))
	}
}

func signalWorkers(phase jobs.Phase) func(*request) (apijson.Changed, error) {
	return func(r *request) (apijson.Changed, error) {
		return changed(write(r, &jobs.Signal{All: true, Phase: phase}))
	}
}

func listReservations(r *request) (apijson.Page[apijson.Reservation], error) {
	var last jobs.Key // with the expiry as its time
	wid, picks, p := r.deref("wid", r.text("wid")), rowMatcher(r.search()), r.pagingFrom(&last)
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Reservation]{}, err
	}
	return listing[*jobs.Reservation, apijson.Reservation]{
		all: state.Jobs.ReservationsAfter(op.Elapsed(last.At), last.ID), total: state.Jobs.Working(),
		picks: func(held *jobs.Reservation) bool {
			return (wid == "" || held.WID == wid) && picks(held.Entry, besideJob{wid: held.WID, at: held.ReservedAt})
		},
		position: func(held *jobs.Reservation) string {
			return positionOf(&jobs.Key{At: op.Wall(held.Expires), ID: held.Key.ID})
		},
		show: func(held *jobs.Reservation) apijson.Reservation {
			return apijson.Reservation{
				WID: held.WID, ReservedAt: held.ReservedAt.Time(), Job: listedJob(held.Entry),
				RemainingMS: max(held.Expires.Sub(state.now.Elapsed), 0).Milliseconds(),
			}
		},
	}.page(p), nil
}
