package jobops

import (
	"context"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/transport/jobjson"
)

// chunkJobs is the most that one command moves. Applying it takes a few milliseconds.
const chunkJobs = 4096

// Mutate acts on the jobs of a set that the filter picks, and returns how many it changed.
//
// It searches a frozen copy and sends the keys in chunks, so other commands run
// in between, and it leaves alone any job that entered or left the set since it
// began. An error after the first chunk is a [cluster.ErrOutcomeUnknown].
func Mutate(ctx context.Context, from cluster.Sender, set jobs.Set, action jobs.Action, filter jobjson.Filter) (int, error) {
	if action == jobs.Discard && filter.PicksAll() {
		return cluster.Do(ctx, from, &jobs.Clear{Set: set})
	}
	picks, err := filter.Matcher()
	if err != nil {
		return 0, err
	}
	return MutateWhere(ctx, from, set, action, picks)
}

// MutateWhere is [Mutate] for the jobs that pass any test.
func MutateWhere(ctx context.Context, from cluster.Sender, set jobs.Set, action jobs.Action, picks func(jobs.Entry) bool) (int, error) {
	// A node that allows stale reads must still act on all that was acknowledged.
	// Moving nothing brings its replica up to date.
	if _, err := cluster.Do(ctx, from, &jobs.Move{From: set, Action: action}); err != nil {
		return 0, err
	}
	frozen, err := cluster.NodeOf(from).Frozen(ctx)
	if err != nil {
		return 0, err
	}

	changed, left := 0, frozen.Jobs.Size(set)
	var keys []jobs.Key
	for entry := range frozen.Jobs.Entries(set, 0) {
		if picks(entry) {
			keys = append(keys, entry.Key)
		}
		left--
		err = ctx.Err()
		if err == nil && (len(keys) == chunkJobs || left == 0 && len(keys) > 0) {
			var moved int
			moved, err = cluster.Do(ctx, from, &jobs.Move{From: set, Action: action, Keys: keys})
			changed, keys = changed+moved, nil
		}
		if err != nil {
			break
		}
	}
	return changed, PartlyDone(err, changed, "jobs")
}
