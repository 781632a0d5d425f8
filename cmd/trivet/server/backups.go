package server

import (
	"errors"
	"fmt"
	"os"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/runners/backup"
	"trivet/transport/apijson"
)

type backupSettings struct {
	To         string        `name:"backup-to" placeholder:"DIR|URL" help:"Directory, or s3://bucket/prefix, to which this node writes backups while it leads. Give every voter the same."`
	Every      time.Duration `name:"backup-every" default:"1h" help:"Period of automatic backups."`
	Keep       int           `name:"backup-keep" default:"24" placeholder:"N" help:"How many of this cluster's automatic backups are kept."`
	Recipients []string      `name:"backup-recipient" placeholder:"KEY" help:"age public keys to which backups are encrypted. The secret key of any one opens them."`
	S3         settings.S3   `embed:""`

	config   backup.Config
	schedule *backup.Schedule // nil if backups are off
}

func (s *backupSettings) load(*addressSettings) (_ []port, err error) {
	s.config = backup.Config{Every: s.Every, Keep: s.Keep}
	switch {
	case s.Every < backup.MinEvery:
		return nil, fmt.Errorf("--backup-every must be at least %v; to make no backups, leave --backup-to out", backup.MinEvery)
	case s.Keep < 1:
		return nil, errors.New("--backup-keep must be at least 1")
	}
	s.config.Recipients, err = backup.ParseRecipients(s.Recipients)
	if err != nil {
		return nil, fmt.Errorf("--backup-recipient: %w", err)
	}
	if s.To == "" {
		return nil, nil
	}
	if info, err := os.Stat(s.To); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("--backup-to: %s is not a directory", s.To)
	}
	s.config.Store, err = s.S3.Store(s.To)
	if err != nil {
		return nil, fmt.Errorf("--backup-to: %w", err)
	}
	return nil, nil
}

func (s *backupSettings) warnings() []string {
	if s.To == "" && len(s.Recipients) > 0 {
		return []string{"--backup-recipient is set, but no backups are made without --backup-to"}
	}
	return nil
}

// attach runs on every node, since any may come to lead.
func (s *backupSettings) attach(p *process) error {
	if s.To != "" {
		backup.UnsetCredentials(s.config.Store)
		s.config.Logger = p.logger
		s.schedule = backup.Lead(p.node, s.config)
	}
	p.metrics.WatchBackups(s.status)
	return nil
}

// status returns nil if backups are off.
func (s *backupSettings) status() *apijson.Backups {
	if s.schedule == nil {
		return nil
	}
	last := s.schedule.Status()
	status := &apijson.Backups{
		To: s.config.Store.String(), EverySeconds: s.Every.Seconds(), Encrypted: len(s.Recipients) > 0,
		LastName: last.Name, LastBytes: last.Bytes, Problem: last.Problem,
	}
	if last.Name != "" {
		status.LastAt = last.Ended.Time()
	}
	return status
}
