package jobjson

import (
	"fmt"

	"trivet/fsm/jobs"
)

// MaxPatternBytes limits a filter's pattern, whose length multiplies the cost of a match.
const MaxPatternBytes = 1024

// Filter picks jobs. The zero Filter picks all.
type Filter struct {
	JIDs    []string `json:"jids"`    // if there are any, they decide alone
	JobType string   `json:"jobtype"` // exact
	Pattern string   `json:"regexp"`  // despite its name, a Redis glob over the job's whole JSON
}

// PicksAll reports whether every job passes the filter.
func (f Filter) PicksAll() bool { return len(f.JIDs) == 0 && f.JobType == "" && f.anyText() }

// anyText reports whether the pattern matches every job, so that none need be rendered. The Go client sends "*".
func (f Filter) anyText() bool { return f.Pattern == "" || f.Pattern == "*" }

// Matcher returns the filter as a test, for use by one goroutine.
func (f Filter) Matcher() (func(jobs.Entry) bool, error) {
	if len(f.JIDs) > 0 {
		wanted := make(map[string]bool, len(f.JIDs))
		for _, jid := range f.JIDs {
			wanted[jid] = true
		}
		return func(entry jobs.Entry) bool { return wanted[entry.Job.Head().JID] }, nil
	}
	if len(f.Pattern) > MaxPatternBytes {
		return nil, fmt.Errorf("regexp may be at most %d bytes", MaxPatternBytes)
	}
	var rendered []byte
	return func(entry jobs.Entry) bool {
		if f.JobType != "" && f.JobType != entry.Job.Head().Type {
			return false
		}
		if f.anyText() {
			return true
		}
		rendered = Append(rendered[:0], entry)
		return matchGlob(f.Pattern, rendered)
	}, nil
}

// ParseSet returns the set that Faktory calls name.
func ParseSet(name string) (jobs.Set, error) {
	set, ok := map[string]jobs.Set{"scheduled": jobs.Scheduled, "retries": jobs.Retries, "dead": jobs.Dead}[name]
	if !ok {
		return 0, fmt.Errorf("unknown set %.64q: expected scheduled, retries or dead", name)
	}
	return set, nil
}
