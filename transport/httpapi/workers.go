package httpapi

import (
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

var phaseNames = map[jobs.Phase]string{jobs.Running: "running", jobs.Quiet: "quiet", jobs.Terminating: "terminating"}

// Worker describes a worker process.
type Worker struct {
	WID         string    `json:"wid"`
	Ref         string    `json:"ref"`
	Hostname    string    `json:"hostname"`
	PID         int64     `json:"pid"`
	Labels      []string  `json:"labels"`
	State       string    `json:"state"`
	StartedAt   time.Time `json:"started_at"`
	BeatAt      time.Time `json:"beat_at"`
	RSSKiB      int64     `json:"rss_kib"`
	Connections int       `json:"connections"`
	Busy        int       `json:"busy"`
}

func listWorkers(r *request) (Page[Worker], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return Page[Worker]{}, err
	}
	busy := map[string]int{}
	for reservation := range state.Jobs.Reservations(0) {
		busy[reservation.WID]++
	}
	return listing[jobs.Worker, Worker]{
		all: state.Jobs.WorkersIn(names), total: state.Jobs.WorkerCount(),
		position: func(w jobs.Worker) string { return w.WID },
		show: func(w jobs.Worker) Worker {
			return Worker{
				WID: w.WID, Ref: Ref(w.WID), Hostname: w.Hostname, PID: w.PID, Labels: append([]string{}, w.Labels...),
				State: phaseNames[w.Phase], StartedAt: w.StartedAt.Time(), BeatAt: w.BeatAt.Time(),
				RSSKiB: w.RSSKiB, Connections: w.Connections, Busy: busy[w.WID],
			}
		},
	}.page(p), nil
}

func signalWorker(phase jobs.Phase) func(*request) (Changed, error) {
	return func(r *request) (Changed, error) {
		return changed(write(r, &jobs.Signal{WID: r.name("wid"), Phase: phase}))
	}
}

func signalWorkers(phase jobs.Phase) func(*request) (Changed, error) {
	return func(r *request) (Changed, error) { return changed(write(r, &jobs.Signal{All: true, Phase: phase})) }
}

// Reservation is a job in a worker's hands.
type Reservation struct {
	WID         string    `json:"wid"`
	ReservedAt  time.Time `json:"reserved_at"`
	RemainingMS int64     `json:"remaining_ms"`
	Job         Job       `json:"job"`
}

func listReservations(r *request) (Page[Reservation], error) {
	var last jobs.Key // with the expiry as its time
	wid, p := r.deref("wid", r.text("wid")), r.pagingFrom(&last)
	state, err := r.read()
	if err != nil {
		return Page[Reservation]{}, err
	}
	return listing[*jobs.Reservation, Reservation]{
		all: state.Jobs.ReservationsAfter(op.Elapsed(last.At), last.ID), total: state.Jobs.Working(),
		picks: func(held *jobs.Reservation) bool { return wid == "" || held.WID == wid },
		position: func(held *jobs.Reservation) string {
			return positionOf(&jobs.Key{At: op.Wall(held.Expires), ID: held.Key.ID})
		},
		show: func(held *jobs.Reservation) Reservation {
			return Reservation{
				WID: held.WID, ReservedAt: held.ReservedAt.Time(), Job: listedJob(held.Entry),
				RemainingMS: max(held.Expires.Sub(state.now.Elapsed), 0).Milliseconds(),
			}
		},
	}.page(p), nil
}
