// Package jobops commits the changes to jobs that take more than one plain command,
// so that the Faktory port and the HTTP API make them in the same way.
//
// It picks commands that the cluster's feature level allows, and splits work on many
// jobs into steps, so that other clients are served in between.
package jobops

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"trivet/cluster"
	"trivet/fsm/jobs"
)

// NoBatchError is [jobs.ErrNoBatch] with the id that was asked for.
type NoBatchError struct{ ID string }

func (e NoBatchError) Error() string { return fmt.Sprintf("%v: %.256q", jobs.ErrNoBatch, e.ID) }

func (NoBatchError) Unwrap() error { return jobs.ErrNoBatch }

// Push stores one job.
func Push(ctx context.Context, from cluster.Sender, job *jobs.Job) error {
	refusals, err := PushAll(ctx, from, []jobs.Packed{job.Pack()})
	if len(refusals) > 0 {
		return refusals[0]
	}
	return err
}

// PushAll stores jobs in one step. refusals is empty, or holds for each job the reason
// why it was refused, or nil. Only jobs with options need a cluster above the first feature level.
func PushAll(ctx context.Context, from cluster.Sender, all []jobs.Packed) (refusals []error, err error) {
	if len(all) == 0 {
		return nil, nil
	}
	if !slices.ContainsFunc(all, func(job jobs.Packed) bool { return job.Options() != nil }) {
		_, err := cluster.Do(ctx, from, &jobs.Push{Jobs: all})
		return nil, err
	}
	refusals, err = cluster.Do(ctx, from, &jobs.Submit{Jobs: all})
	for i, refusal := range refusals {
		if errors.Is(refusal, jobs.ErrNoBatch) {
			refusals[i] = NoBatchError{all[i].Options().Batch}
		}
	}
	return refusals, err
}
