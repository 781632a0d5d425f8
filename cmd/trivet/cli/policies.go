package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"trivet/cmd/trivet/exit"
	"trivet/transport/apijson"
)

type queuesSetCmd struct {
	Rate             *string  `env:"-" placeholder:"N/TIME" help:"Most jobs to hand out, such as 100/s or 600/m."`
	Burst            *int64   `env:"-" placeholder:"N" help:"How many of them may go at once after a lull (default 1)."`
	GroupBy          *string  `env:"-" placeholder:"PATH" help:"Split the queue into groups that take turns: jobtype, custom.KEY or args.N."`
	GroupConcurrency *int64   `env:"-" placeholder:"N" help:"Most jobs of one group at once."`
	GroupRate        *string  `env:"-" placeholder:"N/TIME" help:"Most jobs of one group to hand out."`
	Priorities       *bool    `env:"-" negatable:"" help:"Honour each job's priority, from 9 down to 1."`
	Backoff          *string  `env:"-" placeholder:"DURATION" help:"Delay of the first retry, in place of Faktory's formula; or all of it as JSON."`
	BackoffFactor    *float64 `env:"-" placeholder:"N" help:"By how much each retry waits longer (default 2)."`
	BackoffMax       *string  `env:"-" placeholder:"DURATION" help:"Longest delay of a retry."`
	BackoffJitter    *float64 `env:"-" placeholder:"SHARE" help:"Random share, from 0 to 1, by which a delay may differ."`
	OnError          []string `env:"-" sep:"none" placeholder:"ERRTYPE=ACTION" help:"What a failure with this errtype does: dead, discard or 'snooze 30s'. May be repeated."`
	RescueAfter      *string  `env:"-" placeholder:"DURATION" help:"Fail the jobs of a worker that has been gone or silent for this long."`
	ReleaseUnique    *bool    `env:"-" negatable:"" help:"End a job's uniqueness when it is gone for any reason."`
	Replace          bool     `env:"-" help:"Start from an empty policy. Otherwise what is not given stays, and 0 or an empty value turns a key off."`
	oneQueue
}

func (c *queuesSetCmd) Run() error {
	var policy apijson.Policy
	if !c.Replace {
		err := c.call(http.MethodGet, queuePath(c.Queue)+"/policy", nil, &policy)
		if err != nil && !isNotFound(err) {
			return err
		}
	}
	given, err := c.change(&policy)
	if err == nil {
		_, err = policy.Stored()
	}
	switch {
	case err != nil:
		return exit.With(exit.Usage, err)
	case !given:
		return exit.Usagef("give at least one part of the policy, such as --rate 100/s")
	}
	var stored apijson.Policy
	if err := c.call(http.MethodPut, queuePath(c.Queue)+"/policy", policy, &stored); err != nil {
		return err
	}
	return c.print(stored, "The policy of "+c.Queue+" is "+describePolicy(stored))
}

func override[T any](field, flag *T) bool {
	if flag != nil {
		*field = *flag
	}
	return flag != nil
}

// change applies the flags that were given, and reports whether there were any.
func (c *queuesSetCmd) change(p *apijson.Policy) (given bool, err error) {
	var backoff apijson.Backoff
	if p.Backoff != nil {
		backoff = *p.Backoff
	}
	base := c.Backoff
	if base != nil && strings.HasPrefix(strings.TrimSpace(*base), "{") {
		decoder := json.NewDecoder(strings.NewReader(*base))
		decoder.DisallowUnknownFields()
		backoff = apijson.Backoff{}
		if err := decoder.Decode(&backoff); err != nil {
			return false, fmt.Errorf("--backoff: %w", err)
		}
		base = new(backoff.Base)
	}
	given = slices.Contains([]bool{
		override(&p.Rate, c.Rate), override(&p.Burst, c.Burst), override(&p.GroupBy, c.GroupBy),
		override(&p.GroupConcurrency, c.GroupConcurrency), override(&p.GroupRate, c.GroupRate), override(&p.Priorities, c.Priorities),
		override(&backoff.Base, base), override(&backoff.Factor, c.BackoffFactor), override(&backoff.Max, c.BackoffMax),
		override(&backoff.Jitter, c.BackoffJitter), override(&p.RescueAfter, c.RescueAfter), override(&p.ReleaseUnique, c.ReleaseUnique),
		len(c.OnError) > 0,
	}, true)
	for _, text := range []*string{&p.Rate, &p.GroupRate, &p.RescueAfter, &backoff.Base, &backoff.Max} {
		if *text == "0" {
			*text = ""
		}
	}
	if p.Rate == "" && c.Burst == nil {
		p.Burst = 0
	}
	p.Backoff = &backoff
	if backoff == (apijson.Backoff{}) || backoff.Base == "" && base != nil {
		p.Backoff = nil
	}
	return given, c.changeErrorRules(p)
}

func (c *queuesSetCmd) changeErrorRules(p *apijson.Policy) error {
	for _, rule := range c.OnError {
		errType, action, found := strings.Cut(rule, "=")
		switch {
		case !found:
			return fmt.Errorf("--on-error %q needs an action, as in ValidationError=dead", rule)
		case action == "":
			delete(p.OnError, errType)
		case p.OnError == nil:
			p.OnError = map[string]string{errType: action}
		default:
			p.OnError[errType] = action
		}
	}
	return nil
}

func describePolicy(p apijson.Policy) string {
	text, _ := json.Marshal(p) // it came as JSON
	return string(text)
}

type (
	queuesUnsetCmd    struct{ oneQueue }
	queuesPoliciesCmd struct{ named }
)

func (c *queuesUnsetCmd) Run() error {
	return c.act(http.MethodDelete, queuePath(c.Queue)+"/policy", nil, "Removed the policy of "+c.Queue+".")
}

func (c *queuesPoliciesCmd) Run() error {
	return list(&c.listing, "/v1/policies", c.query(), "QUEUE\tPOLICY", func(p apijson.QueuePolicy) []any {
		return []any{p.Queue, describePolicy(p.Policy)}
	})
}

type queuesGroupsCmd struct {
	Queue string `arg:"" help:"The queue's name."`
	listing
}

func (c *queuesGroupsCmd) Run() error {
	return list(&c.listing, queuePath(c.Queue)+"/groups", url.Values{}, "GROUP\tSIZE\tBUSY\tWAITING FOR", func(g apijson.Group) []any {
		return []any{g.Name, g.Size, g.Busy, g.WaitingFor}
	})
}
