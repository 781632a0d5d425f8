package ztick

import (
	"time"

	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

// write is a request that goes to the log.
type write = op.Op[schedule.State, op.None]

// The requests that only read.
type (
	getJob    struct{ id string }
	queryJobs struct{ prefix string }
	listRules struct{}
	stat      struct{}
)

// request is a write or one of the reads.
type request any

// parseRequest reads the tokens after a request id. It returns neither request nor error
// for an unknown instruction, which gets no reply. Every error is invalid_args.
func parseRequest(tokens []string, policy rulespec.Policy) (request, error) {
	switch instruction, args := tokens[0], tokens[1:]; {
	case instruction == "SET":
		return parseSet(args)
	case instruction == "GET":
		if err := require(args, "job_identifier"); err != nil {
			return nil, err
		}
		return getJob{args[0]}, nil
	case instruction == "QUERY" && len(args) == 0:
		return queryJobs{}, nil
	case instruction == "QUERY":
		return queryJobs{args[0]}, nil
	case instruction == "LISTRULES":
		return listRules{}, nil
	case instruction == "STAT":
		return stat{}, nil
	case instruction == "REMOVE":
		if err := require(args, "job_identifier"); err != nil {
			return nil, err
		}
		return &schedule.RemoveJob{ID: args[0]}, nil
	case instruction == "REMOVERULE":
		if err := require(args, "rule_identifier"); err != nil {
			return nil, err
		}
		return &schedule.RemoveRule{ID: args[0]}, nil
	case instruction == "RULE" && len(args) > 0 && args[0] == "SET":
		return parseRuleSet(args[1:], policy)
	default:
		return nil, nil //nolint:nilnil // see above
	}
}

func require(args []string, names ...string) error {
	if len(args) < len(names) {
		return rulespec.MissingError(names[len(args)])
	}
	return nil
}

func parseSet(args []string) (request, error) {
	if err := require(args, "job_identifier", "timestamp"); err != nil {
		return nil, err
	}
	at, err := rulespec.ParseTime(args[1])
	if err != nil && len(args) > 2 && len(args[1]) == len(time.DateOnly) {
		at, err = rulespec.ParseTime(args[1] + " " + args[2])
	}
	if err != nil {
		return nil, err
	}
	return &schedule.SetJob{ID: args[0], At: at}, nil
}

func parseRuleSet(args []string, policy rulespec.Policy) (request, error) {
	if err := require(args, "rule_identifier", "pattern", "runner_type"); err != nil {
		return nil, err
	}
	runner, err := policy.Check(schedule.Runner{Kind: schedule.Kind(args[2]), Args: args[3:]})
	if err != nil {
		return nil, err
	}
	return schedule.NewSetRule(args[0], args[1], runner), nil
}

// instructionOf names a request for the metrics.
func instructionOf(req request) string {
	switch req.(type) {
	case *schedule.SetJob:
		return "SET"
	case *schedule.RemoveJob:
		return "REMOVE"
	case *schedule.SetRule, *schedule.SetInsideRule:
		return "RULE SET"
	case *schedule.RemoveRule:
		return "REMOVERULE"
	case getJob:
		return "GET"
	case queryJobs:
		return "QUERY"
	case listRules:
		return "LISTRULES"
	case stat:
		return "STAT"
	default:
		return ""
	}
}
