package server

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/fsm/schedule"
	"trivet/runners"
	"trivet/runners/parse"
	"trivet/runners/rulespec"
)

// maxRunLimit keeps a claim, which lists the runs in progress, small.
const maxRunLimit = 4096

// runnerSettings say how the leader runs the jobs that ztick rules match.
type runnerSettings struct {
	Runners    []string      `name:"ztick-runners" default:"shell,direct,http,awf,amqp,redis,faktory,signal" placeholder:"KIND" help:"Kinds of runner that rules may use, or none."`
	AMQPS      bool          `name:"ztick-amqps" help:"Allow amqps:// in rules."`
	RedisS     bool          `name:"ztick-rediss" help:"Allow rediss:// in rules."`
	RunLimit   int           `name:"ztick-run-limit" default:"64" help:"Schedules that the leader runs at once."`
	TimeLimit  time.Duration `name:"ztick-time-limit" default:"0s" help:"How long a run may take before it is killed and fails. 0 for no limit; network runners always stop after 30s."`
	Shell      string        `name:"ztick-shell" default:"/bin/sh" placeholder:"FILE" help:"Shell of the shell runner."`
	ShellArgs  []string      `name:"ztick-shell-args" default:"-c" placeholder:"ARG" help:"Arguments between the shell and the command."`
	AtMostOnce bool          `name:"ztick-at-most-once" help:"Fail a run that a lost leader may have begun, rather than run it again."`
	Retention  time.Duration `name:"ztick-retention" default:"0s" help:"How long executed and failed schedules are kept. 0 for ever."`

	policy rulespec.Policy
}

func (s *runnerSettings) load(*addressSettings) ([]port, error) {
	if s.RunLimit < 1 || s.RunLimit > maxRunLimit {
		return nil, fmt.Errorf("--ztick-run-limit must be from 1 to %d", maxRunLimit)
	}
	return nil, s.loadPolicy()
}

func (s *runnerSettings) loadPolicy() error {
	s.policy = rulespec.Policy{AMQPS: s.AMQPS, RedisS: s.RedisS}
	s.Runners = settings.Words(s.Runners)
	if len(s.Runners) == 1 && strings.EqualFold(s.Runners[0], "none") {
		return nil
	}
	for _, name := range s.Runners {
		kind, err := parse.Choice(name, rulespec.Kinds()...)
		if err != nil {
			return fmt.Errorf("--ztick-runners: %w", err)
		}
		s.policy.Kinds = append(s.policy.Kinds, kind)
	}
	// A node with no shell at all, as in a minimal image, still serves everything else.
	if _, err := exec.LookPath(s.Shell); err != nil && s.Shell != "/bin/sh" {
		return fmt.Errorf("--ztick-shell %s: %w", s.Shell, errors.Unwrap(err))
	}
	return nil
}

// attach starts the dispatcher even if the ports are off: any node may come to lead.
func (s *runnerSettings) attach(p *process) error {
	dispatcher := runners.New(p.node, runners.Config{
		Observe:    p.runObserver(),
		Policy:     s.policy,
		Limit:      s.RunLimit,
		TimeLimit:  s.TimeLimit,
		Shell:      append([]string{s.Shell}, s.ShellArgs...),
		AtMostOnce: s.AtMostOnce,
		Retention:  s.Retention,
		Logger:     p.logger,
	})
	p.background(func(ctx context.Context) error {
		<-ctx.Done()
		dispatcher.Close()
		return nil
	})
	return nil
}

// runObserver returns the function through which the dispatcher reports to the metrics.
func (p *process) runObserver() func(runners.Report) {
	for _, kind := range append(rulespec.Kinds(), "") {
		p.metrics.ExpectRuns(string(kind), schedule.Executed.String(), schedule.Failed.String())
	}
	return func(report runners.Report) {
		p.metrics.Ended(string(report.Kind), report.Outcome.String())
		if report.Ran {
			p.metrics.Ran(string(report.Kind), report.Lateness, report.Duration)
		}
	}
}
