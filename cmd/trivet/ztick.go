package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/cmd/trivet/textfile"
	"trivet/fsm/schedule"
	"trivet/runners"
	"trivet/runners/rulespec"
	"trivet/transport/ztick"
)

const (
	ztickPort     = "ztick"
	ztickRESTPort = "ztick-rest"
	// maxRunLimit keeps a claim, which lists the runs in progress, small.
	maxRunLimit = 4096
)

type ztickSettings struct {
	RESTAddr   settings.Address `name:"ztick-rest-addr" default:"off" help:"ztick's REST API: host:port, :port or off. Its usual port is 5680."`
	AuthFile   string           `name:"ztick-auth-file" placeholder:"FILE" help:"Tokens and their namespaces, in ztick's format. SIGHUP reloads it."`
	Runners    []string         `name:"ztick-runners" default:"shell,direct,http,awf,amqp,redis,faktory,signal" placeholder:"KIND" help:"Kinds of runner that rules may use, or none."`
	AMQPS      bool             `name:"ztick-amqps" help:"Allow amqps:// in rules."`
	RedisS     bool             `name:"ztick-rediss" help:"Allow rediss:// in rules."`
	RunLimit   int              `name:"ztick-run-limit" default:"64" help:"Jobs that the leader runs at once."`
	TimeLimit  time.Duration    `name:"ztick-time-limit" default:"0s" help:"How long a run may take before it is killed and fails. 0 for no limit; network runners always stop after 30s."`
	Shell      string           `name:"ztick-shell" default:"/bin/sh" placeholder:"FILE" help:"Shell of the shell runner."`
	ShellArgs  []string         `name:"ztick-shell-args" default:"-c" placeholder:"ARG" help:"Arguments between the shell and the command."`
	AtMostOnce bool             `name:"ztick-at-most-once" help:"Fail a run that a lost leader may have begun, rather than run it again."`
	Retention  time.Duration    `name:"ztick-retention" default:"0s" help:"How long executed and failed jobs are kept. 0 for ever."`

	policy rulespec.Policy
	auth   *ztick.AuthFile
}

func (s *ztickSettings) load(addrs *addressSettings) (ports []port, err error) {
	if s.RunLimit < 1 || s.RunLimit > maxRunLimit {
		return nil, fmt.Errorf("--ztick-run-limit must be from 1 to %d", maxRunLimit)
	}
	if err := s.loadPolicy(); err != nil {
		return nil, err
	}
	if s.AuthFile != "" {
		if s.auth, err = ztick.LoadAuthFile(s.AuthFile, textfile.Read); err != nil {
			return nil, err
		}
	}
	const authSetting = "--ztick-auth-file"
	return []port{
		{name: ztickPort, addr: addrs.ZtickAddr, authenticated: s.auth != nil, authSetting: authSetting},
		{name: ztickRESTPort, addr: s.RESTAddr, http: true, authenticated: s.auth != nil, authSetting: authSetting},
	}, nil
}

func (s *ztickSettings) loadPolicy() error {
	s.policy = rulespec.Policy{AMQPS: s.AMQPS, RedisS: s.RedisS}
	if slices.Equal(s.Runners, []string{"none"}) {
		return nil
	}
	for _, name := range s.Runners {
		if !slices.Contains(rulespec.Kinds(), schedule.Kind(name)) {
			return fmt.Errorf("--ztick-runners: %q is not one of %v", name, rulespec.Kinds())
		}
		s.policy.Kinds = append(s.policy.Kinds, schedule.Kind(name))
	}
	// A node with no shell at all, as in a minimal image, still serves everything else.
	if _, err := exec.LookPath(s.Shell); err != nil && s.Shell != "/bin/sh" {
		return fmt.Errorf("--ztick-shell %s: %w", s.Shell, errors.Unwrap(err))
	}
	return nil
}

// attach starts the dispatcher even if the ports are off: any node may come to lead.
func (s *ztickSettings) attach(p *process) error {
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

	runners.LeadCron(p.node, p.logger)

	server := ztick.New(p.node, ztick.Config{
		Observe: p.metrics.Commands(ztickPort),
		Policy:  s.policy,
		Auth:    s.auth,
		TLS:     p.tls != nil && !slices.Contains(p.settings.Clients.Plaintext, ztickPort),
	})
	p.serve(ztickPort, server)
	p.serveHTTP(ztickRESTPort, p.guard().Wrap(server))
	if s.auth != nil {
		warnIfEmpty := func() {
			if s.auth.Empty() {
				p.logger.Warn("the ztick auth file has no [token.NAME] section, so it admits nobody", "file", s.AuthFile)
			}
		}
		warnIfEmpty()
		p.onReload("ztick auth file", func() error {
			defer warnIfEmpty()
			return s.auth.Reload()
		})
	}
	return nil
}
