package server

import (
	"context"
	"errors"

	"trivet/cmd/trivet/settings"
	"trivet/transport/faktory"
	"trivet/transport/jobjson"
	"trivet/transport/jobops"
	"trivet/transport/passwords"
)

const faktoryPort = "faktory"

type faktorySettings struct {
	Password           settings.Secret `name:"faktory-password" env:"TRIVET_FAKTORY_PASSWORD,FAKTORY_PASSWORD" placeholder:"PASSWORD" help:"Password of Faktory clients. As in Faktory, a value that starts with / names a file that holds it."`
	PasswordFile       string          `name:"faktory-password-file" placeholder:"FILE" help:"File that holds the Faktory password. SIGHUP reloads it."`
	SecondPasswordFile string          `name:"faktory-second-password-file" placeholder:"FILE" help:"File with a password that is accepted too, while the password is being changed. It may be empty or missing. SIGHUP reloads it."`
	MaxLineBytes       int             `name:"faktory-max-line-bytes" default:"16777216" help:"Longest command, which bounds a PUSHB."`
	MaxJobBytes        int             `name:"faktory-max-job-bytes" default:"8388608" help:"Largest job, as compact JSON."`
	MaxBatchJobs       int             `name:"faktory-max-batch-jobs" default:"100000" help:"Most jobs in one PUSHB."`
	Backtrace          int             `name:"faktory-backtrace" default:"0" help:"Lines of backtrace that a failure keeps if its job has no backtrace field."`
	Description        string          `name:"faktory-description" default:"trivet" help:"How INFO describes the server."`

	accepted *passwords.Set
}

func (s *faktorySettings) password() passwordSetting {
	return passwordSetting{
		read:       func() (string, error) { return s.Password.OrNamedFile("faktory-password", s.PasswordFile) },
		secondFlag: "faktory-second-password", secondFile: s.SecondPasswordFile,
	}
}

func (s *faktorySettings) load(addrs *addressSettings) (ports []port, err error) {
	if s.MaxLineBytes == 0 || s.MaxJobBytes == 0 || s.MaxBatchJobs == 0 {
		return nil, errors.New("--faktory-max-line-bytes, --faktory-max-job-bytes and --faktory-max-batch-jobs must be above 0")
	}
	s.accepted, err = s.password().load()
	if err != nil {
		return nil, err
	}
	return []port{{
		name:          faktoryPort,
		addr:          addrs.FaktoryAddr,
		authenticated: s.accepted != nil,
		authSetting:   "FAKTORY_PASSWORD",
	}}, nil
}

func (s *faktorySettings) limits() jobjson.Limits {
	return jobjson.Limits{JobBytes: s.MaxJobBytes, BatchJobs: s.MaxBatchJobs}
}

func (s *faktorySettings) attach(p *process) error {
	server := faktory.New(p.node, faktory.Config{
		Observe:          p.metrics.Commands(faktoryPort),
		Passwords:        s.accepted,
		MaxLineBytes:     s.MaxLineBytes,
		Limits:           s.limits(),
		DefaultBacktrace: s.Backtrace,
		Description:      s.Description,
		Logger:           p.logger,
	})
	p.serve(faktoryPort, server)
	s.password().reloadInto(p.lifecycle, "Faktory password", s.accepted)
	p.background(func(ctx context.Context) error {
		jobops.ShedHistory(ctx, p.node)
		return nil
	})
	p.atRetire = append(p.atRetire, server.StopFetches)
	p.beforeDrain = append(p.beforeDrain, func(ctx context.Context) {
		if left := server.AwaitJobs(ctx); left > 0 {
			p.logger.Warn("stopping though workers have yet to report on jobs; they can do so through another node", "jobs", left)
		}
	})
	p.background(func(ctx context.Context) error {
		<-ctx.Done()
		server.Close()
		return nil
	})
	return nil
}
