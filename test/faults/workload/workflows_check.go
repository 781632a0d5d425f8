package workload

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"trivet/test/faults/history"
)

func checkWorkflows(ops history.Ops) error {
	byKey := ops.ByKey()
	fetches := ops.Done("fetch").Where(func(op history.Op) bool { return op.Key != "" })
	for _, fetch := range fetches {
		if same := byKey[fetch.Key].Done("fetch"); len(same) > 1 {
			return fmt.Errorf("a job or callback was enqueued twice: %v", same)
		}
	}
	for _, join := range ops.Done("join") {
		for _, callback := range byKey[join.Arg].Done("fetch") {
			before := func(op history.Op) bool { return op.Start < callback.End }
			if !slices.ContainsFunc(byKey[join.Key].Tried("ack"), before) || !slices.ContainsFunc(byKey[join.Arg].Tried("commit"), before) {
				return fmt.Errorf("a callback came early: %v, in the batch of %v", callback, join)
			}
		}
	}
	for _, track := range ops.Done("track") {
		if track.Result != "success" {
			return fmt.Errorf("an acknowledged job is not tracked as a success: %v", track)
		}
	}
	if crowd := heldTogether(fetches, byKey, flowConcurrency); crowd != nil {
		return fmt.Errorf("the throttle was exceeded: %v", crowd)
	}
	for _, lock := range flowLocks {
		grants := ops.Done("fetch", "lock").Where(func(op history.Op) bool { return op.Arg == lock })
		if crowd := heldTogether(grants, byKey, 1); crowd != nil {
			return fmt.Errorf("a lock had two holders: %v", crowd)
		}
		if err := checkFencesRise(grants); err != nil {
			return err
		}
	}
	return checkUnique(ops)
}

// heldTogether returns more than limit grants that were surely held at one time, or nil.
func heldTogether(grants history.Ops, byKey map[string]history.Ops, limit int) history.Ops {
	var held history.Ops
	for _, grant := range slices.SortedFunc(slices.Values(grants), func(a, b history.Op) int { return cmp.Compare(a.End, b.End) }) {
		held = append(held, grant).Where(func(op history.Op) bool { return heldUntil(op, byKey[op.Key]) > grant.End })
		if len(held) > limit {
			return held
		}
	}
	return nil
}

// heldUntil returns the earliest time at which a grant may have ended.
func heldUntil(grant history.Op, others history.Ops) time.Duration {
	until := grant.Start + reservation
	if grant.Verb == "lock" {
		until = grant.Start + flowLease
	}
	for _, end := range others.Tried("ack", "release") {
		if end.Outcome == history.Unknown || end.End >= grant.Start {
			until = min(until, end.Start)
		}
	}
	return until
}

func checkFencesRise(grants history.Ops) error {
	for i, later := range grants {
		if later.Number == 0 {
			return fmt.Errorf("a job has no fence: %v", later)
		}
		for _, earlier := range grants[:i] {
			if earlier.Number == later.Number || earlier.End < later.Start && earlier.Number > later.Number {
				return fmt.Errorf("a fence did not rise: %v, then %v", earlier, later)
			}
		}
	}
	return nil
}

func checkUnique(ops history.Ops) error {
	for _, pushes := range ops.Tried("unique").ByKey() {
		unrefused := pushes.Where(func(op history.Op) bool { return op.Result != "duplicate" })
		if len(unrefused.Done("unique")) > 1 {
			return fmt.Errorf("a unique job was accepted twice: %v", pushes)
		}
		if len(unrefused) == 0 {
			return fmt.Errorf("a unique job was refused with no first: %v", pushes)
		}
	}
	return nil
}
