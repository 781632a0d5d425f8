package runners

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/runners/cronspec"
)

const (
	// cronPoll is the longest that a new entry, or a step of the clock, goes unnoticed.
	cronPoll = 250 * time.Millisecond
	// entriesPerRound bounds the commands that are on their way to the log together.
	entriesPerRound = 256
)

// LeadCron makes a node that is not yet running fire cron entries whenever it leads.
func LeadCron(node *cluster.Node, logger *slog.Logger) {
	node.Lead(func(term *cluster.Term) {
		timer := cronTimer{node: node, term: term, logger: logger, unreadable: map[string]uint64{}}
		for {
			select {
			case <-term.Context().Done():
				return
			case <-term.HandingOver():
				return
			case <-time.After(timer.round()):
			}
		}
	})
}

// cronTimer fires entries for one term. All that it must not forget is in the log.
type cronTimer struct {
	node   *cluster.Node
	term   *cluster.Term
	logger *slog.Logger
	// unreadable has the revision of each entry that this node cannot read, as when it lacks the zone. They wait for another leader.
	unreadable map[string]uint64
	// reviewedAt is the feature level at which all entries were last searched for misplanned ones.
	reviewedAt op.Level
}

// round fires entries that are due, and returns how long to wait before the next.
func (c *cronTimer) round() time.Duration {
	now := c.node.Now().Wall
	due, wait := c.due(now)
	if len(due) == 0 {
		due = c.misplanned()
	}
	fires := make([]*cron.Fire, 0, len(due))
	pending := make([]cluster.Pending[cron.Entry], 0, len(due))
	for _, entry := range due {
		schedule, err := cronspec.Parse(entry.Schedule, entry.Zone)
		if err != nil {
			c.giveUp(entry, err)
			continue
		}
		fire := schedule.Plan(entry, now)
		fires, pending = append(fires, fire), append(pending, cluster.Submit(c.node, fire))
	}
	for i, fire := range fires {
		entry, err := pending[i].Wait(c.term.Context())
		switch {
		case errors.Is(err, cron.ErrStale):
		case err != nil:
			c.logger.Debug("cannot fire a cron entry", "entry", fire.Name, "error", err)
			wait, c.reviewedAt = cronPoll, 0
		case fire.Skipped > 0:
			c.logger.Warn("missed cron occurrences were skipped", "entry", fire.Name, "count", fire.Skipped, "policy", entry.Missed)
		case len(fire.Runs) > 0 && entry.Note != "":
			c.logger.Warn("a cron occurrence was refused", "entry", fire.Name, "reason", entry.Note)
		}
	}
	return wait
}

// giveUp leaves an entry that this node cannot read to another leader, and says so once.
func (c *cronTimer) giveUp(entry cron.Entry, err error) {
	if c.unreadable[entry.Name] != entry.Revision {
		c.logger.Error("this node cannot run a cron entry", "entry", entry.Name, "error", err)
		c.unreadable[entry.Name] = entry.Revision
	}
}

// misplanned returns the entries that an older leader planned for a wrong time. It looks once
// in a term, and again when the feature level rises, since only then can a plan be moved closer.
func (c *cronTimer) misplanned() (wrong []cron.Entry) {
	var entries []cron.Entry
	c.node.Peek(func(m *fsm.Machine) {
		if m.Level() != c.reviewedAt {
			entries, c.reviewedAt = slices.Collect(m.Cron.Upcoming()), m.Level()
		}
	})
	for _, entry := range entries {
		schedule, err := cronspec.Parse(entry.Schedule, entry.Zone)
		if err != nil {
			c.giveUp(entry, err)
		} else if schedule.Misplanned(entry) {
			wrong = append(wrong, entry)
		}
	}
	return wrong
}

// due returns entries that are due or else, if none is, the time to wait for one.
func (c *cronTimer) due(now op.Wall) (due []cron.Entry, wait time.Duration) {
	wait = cronPoll
	c.node.Peek(func(m *fsm.Machine) {
		for entry := range m.Cron.Upcoming() {
			if entry.Next.At > now || len(due) == entriesPerRound {
				wait = min(wait, entry.Next.At.Time().Sub(now.Time()))
				return
			}
			if c.unreadable[entry.Name] != entry.Revision {
				due = append(due, entry)
			}
		}
	})
	if len(due) > 0 {
		return due, 0
	}
	return nil, wait
}
