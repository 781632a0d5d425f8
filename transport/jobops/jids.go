package jobops

import (
	"context"
	"errors"
	"slices"

	"trivet/cluster"
	"trivet/fsm/jobs"
)

// maxChases is how often a job is looked for again because it moved before a command reached it.
const maxChases = 10

var (
	// ErrNoJID means that no job has the jid, and that the history remembers none.
	ErrNoJID = errors.New("no job has that jid, and the history remembers none")
	// ErrEnded means that a job can no longer be cancelled or requeued.
	ErrEnded = errors.New("the job has already ended")
	// ErrRestless means that a job kept moving faster than it could be found.
	ErrRestless = errors.New("the job keeps moving; try again")
)

// Cancel cancels every job with a jid that waits or runs.
func Cancel(ctx context.Context, node *cluster.Node, jid string) error {
	return chase(ctx, node, jid, func(job jobs.Located) (ended, reached bool, err error) {
		if job.Place == jobs.InDead {
			return true, true, nil
		}
		reached, err = cluster.Do(ctx, node, job.Cancel())
		return false, reached, err
	})
}

// Requeue enqueues every job with a jid now, be it busy, scheduled, retrying or dead.
func Requeue(ctx context.Context, node *cluster.Node, jid string) error {
	return chase(ctx, node, jid, func(job jobs.Located) (ended, reached bool, err error) {
		count := 1 // for one that is enqueued already
		if set, inSet := job.Place.Set(); inSet {
			count, err = cluster.Do(ctx, node, &jobs.Move{From: set, Action: jobs.Requeue, Keys: []jobs.Key{job.Key}})
		} else if job.Place == jobs.InWorking {
			count, err = cluster.Do(ctx, node, &jobs.Free{Reservations: []jobs.Return{*job.Reservation.Return()}})
		}
		return false, count > 0, err
	})
}

// chase finds the jobs with a jid on a frozen copy, and acts on each. If one has moved meanwhile it starts again.
// act reports whether the job had ended before, and whether it was still where the copy shows it.
func chase(ctx context.Context, node *cluster.Node, jid string, act func(jobs.Located) (ended, reached bool, err error)) error {
	acted := 0
	for range maxChases {
		frozen, err := current(ctx, node)
		if err != nil {
			return PartlyDone(err, acted, "jobs")
		}
		found, missed := frozen.Jobs.Locate(jid), false
		for _, job := range found {
			if job.Place == jobs.InHistory {
				continue
			}
			ended, reached, err := act(job)
			if err != nil {
				return PartlyDone(err, acted, "jobs")
			}
			if reached && !ended {
				acted++
			}
			missed = missed || !reached
		}
		switch {
		case missed:
		case acted > 0:
			return nil
		case len(found) == 0:
			return ErrNoJID
		default:
			return ErrEnded
		}
	}
	return ErrRestless
}

// FreeWorker enqueues all the jobs that a worker holds, and returns how many. The worker need not be registered.
func FreeWorker(ctx context.Context, node *cluster.Node, wid string) (freed int, err error) {
	const chunkReservations = 1024
	frozen, err := current(ctx, node)
	if err != nil {
		return 0, err
	}
	var held []jobs.Return
	for r := range frozen.Jobs.Reservations(0) {
		if r.WID == wid {
			held = append(held, *r.Return())
		}
	}
	for chunk := range slices.Chunk(held, chunkReservations) {
		count, err := cluster.Do(ctx, node, &jobs.Free{Reservations: chunk})
		if err != nil {
			return freed, PartlyDone(err, freed, "jobs")
		}
		freed += count
	}
	return freed, nil
}
