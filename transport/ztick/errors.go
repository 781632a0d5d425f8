package ztick

import (
	"errors"

	"trivet/fsm"
	"trivet/fsm/schedule"
)

const textDenied = "insufficient namespace scope"

// errorText is the reply, after its request id, to a well-formed request that failed.
func errorText(req request, err error) string {
	if isNotFound(err) {
		switch req := req.(type) {
		case getJob:
			return notFoundText("job", req.id)
		case *schedule.RemoveJob:
			return notFoundText("job", req.ID)
		case *schedule.RemoveRule:
			return notFoundText("rule", req.ID)
		}
	}
	if errors.Is(err, schedule.ErrForeignRule) {
		return "ERROR auth_denied " + textDenied
	}
	if tooLow, ok := errors.AsType[*fsm.LevelError](err); ok {
		return "ERROR invalid_args invalid runner type: it " + tooLow.Error()
	}
	// The protocol has this one error for all else, and forbids giving details.
	return "ERROR internal"
}

func isNotFound(err error) bool {
	return errors.Is(err, schedule.ErrNoJob) || errors.Is(err, schedule.ErrNoRule)
}

func notFoundText(noun, id string) string {
	return "ERROR not_found " + noun + ` "` + id + `" does not exist`
}
