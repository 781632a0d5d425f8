package httpapi

import (
	"errors"
	"fmt"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/fsm/values"
	"trivet/transport/apijson"
)

var (
	errNoCounter = errors.New("no such counter")
	errNoList    = errors.New("no such list, or it has no items")
)

func deleteOne(space values.Space, missing error) func(*request) (apijson.Outcome, error) {
	return func(r *request) (apijson.Outcome, error) {
		removed, err := write(r, &values.Remove{Space: space, Name: r.name("key")})
		if err == nil && removed.Count == 0 {
			err = missing
		}
		return done(removed, err)
	}
}

// deleteByPrefix commits in steps, in order of name. One that fails may be partly done, and is safe to repeat.
func deleteByPrefix(space values.Space) func(*request) (apijson.Changed, error) {
	return func(r *request) (apijson.Changed, error) {
		command, all := values.Remove{Space: space, Name: r.text("prefix"), Prefix: true}, r.flag("all")
		dryRun := r.flag("dry_run")
		if err := r.check(); err != nil {
			return apijson.Changed{}, err
		}
		// An empty prefix is more likely a shell variable that was not set.
		r.require((command.Name == "") == all, "give a prefix that is not empty, or all=true")
		if dryRun {
			state, err := r.read()
			if err != nil {
				return apijson.Changed{}, err
			}
			return changed(command.Preview(state.Values, state.Now().Elapsed), nil)
		}
		for count := 0; ; {
			step, err := write(r, new(command))
			count += step.Count
			if count > 0 && errors.Is(err, cluster.ErrUnavailable) {
				err = fmt.Errorf("%w: %d were deleted before the leader was lost", cluster.ErrOutcomeUnknown, count)
			}
			if err != nil || step.Next == "" {
				return changed(count, err)
			}
			command.From = step.Next
		}
	}
}

func deleteBatch(r *request) (apijson.Outcome, error) {
	return done(write(r, &jobs.DeleteBatch{ID: r.name("bid")}))
}
