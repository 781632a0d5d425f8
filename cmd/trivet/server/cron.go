package server

import "trivet/runners"

// cronSettings is empty, since cron entries are replicated state and not a node's settings.
type cronSettings struct{}

func (*cronSettings) load(*addressSettings) ([]port, error) { return nil, nil }

// attach runs on every node, since any may come to lead.
func (*cronSettings) attach(p *process) error {
	runners.LeadCron(p.node, p.logger)
	return nil
}
