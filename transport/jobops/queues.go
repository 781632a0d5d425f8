package jobops

import (
	"context"
	"slices"

	"trivet/cluster"
	"trivet/fsm/jobs"
)

// chunkQueues is the most queues that one command changes.
const chunkQueues = 8192

// ChangeAllQueues acts on every known queue: in one step, or in several if there are very many.
// An error after the first step is a [cluster.ErrOutcomeUnknown].
func ChangeAllQueues(ctx context.Context, from cluster.Sender, change jobs.QueueChange) error {
	// Changing nothing brings the replica up to date, also on a node that allows stale reads.
	if _, err := cluster.Do(ctx, from, &jobs.ChangeQueues{Change: change}); err != nil {
		return err
	}
	frozen, err := cluster.NodeOf(from).Frozen(ctx)
	if err != nil {
		return err
	}
	if frozen.Jobs.QueueCount() <= chunkQueues {
		_, err := cluster.Do(ctx, from, &jobs.ChangeQueues{Change: change, All: true})
		return err
	}
	var names []string
	for q := range frozen.Jobs.Queues() {
		names = append(names, q.Name)
	}
	done := 0
	for chunk := range slices.Chunk(names, chunkQueues) {
		_, err := cluster.Do(ctx, from, &jobs.ChangeQueues{Change: change, Names: chunk})
		if err != nil {
			return PartlyDone(err, done, "queues")
		}
		done += len(chunk)
	}
	return nil
}
