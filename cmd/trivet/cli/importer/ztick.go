package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"trivet/transport/apijson"
)

// ZtickPath is the route that takes a ztick's records.
const ZtickPath = "/v1/import/ztick"

// ZtickSource says what to read, and which jobs to leave out.
type ZtickSource struct {
	Logfile string    // or the directory that holds it under that name
	WorkDir string    // where ztick's compression left its files; "" for beside the logfile
	Since   time.Time // earlier jobs are left out, since the log does not say whether they ran
}

// Ztick imports the rules and jobs of a ztick's logfiles.
func Ztick(ctx context.Context, source ZtickSource, to Target) (Report, error) {
	u := to.begin(ZtickPath)
	data, err := source.read(u)
	if err != nil {
		return u.Report, err
	}
	u.Refused = append(u.Refused, data.unreadable...)
	jobs := data.pending(u, source.Since)

	// Rules go first, since a job meets its rule when it falls due, which may be at once.
	ids := slices.Sorted(maps.Keys(data.rules))
	err = send(ctx, u, section[apijson.ZtickRule]{"rules", "rules", len(ids), func(i int) (string, apijson.ZtickRule, error) {
		return ruleName(ids[i]), data.rules[ids[i]], nil
	}})
	if err != nil {
		return u.Report, err
	}
	missing := data.refusedRules(u.Refused)
	err = send(ctx, u, section[apijson.ZtickJob]{"jobs", "jobs", len(jobs), func(i int) (name string, job apijson.ZtickJob, err error) {
		job = jobs[i]
		for _, rule := range missing {
			if strings.HasPrefix(job.ID, rule.Pattern) && !job.At.After(time.Now()) {
				err = fmt.Errorf("it is due, and would run without %s", ruleName(rule.ID))
			}
		}
		return fmt.Sprintf("schedule %q", job.ID), job, err
	}})
	return u.Report, err
}

func ruleName(id string) string { return fmt.Sprintf("rule %q", id) }

func (s ZtickSource) read(u *upload) (*ztickData, error) {
	if info, err := os.Stat(s.Logfile); err == nil && info.IsDir() {
		s.Logfile = filepath.Join(s.Logfile, "logfile")
	}
	dir := cmp.Or(s.WorkDir, filepath.Dir(s.Logfile))
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	data := &ztickData{rules: map[string]apijson.ZtickRule{}, jobs: map[string]loggedJob{}}
	var read []string
	for _, path := range []string{filepath.Join(dir, "logfile.compressed"), filepath.Join(dir, "logfile.to_compress"), s.Logfile} {
		// Just after a compression there may be no log. Allow that only under ztick's own name for it, so that a mistyped name is an error.
		optional := path != s.Logfile || len(read) > 0 && filepath.Base(path) == "logfile"
		if err := data.replay(path); err == nil {
			read = append(read, path)
		} else if !optional || !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	u.note("Read %s.", strings.Join(read, ", "))
	return data, nil
}

// pending returns the jobs that have yet to run, earliest first.
func (d *ztickData) pending(u *upload, since time.Time) (jobs []apijson.ZtickJob) {
	var finished, past int
	for _, job := range d.jobs {
		switch {
		case job.finished:
			finished++
		case job.At.Before(since):
			past++
		default:
			jobs = append(jobs, job.ZtickJob)
		}
	}
	if finished > 0 {
		u.note("Left out %d finished schedules.", finished)
	}
	if past > 0 {
		u.note("Left out %d past schedules, which may have run; see --run-since and --run-past.", past)
	}
	slices.SortFunc(jobs, func(a, b apijson.ZtickJob) int { return cmp.Or(a.At.Compare(b.At), cmp.Compare(a.ID, b.ID)) })
	return jobs
}

func (d *ztickData) refusedRules(refused []Refusal) (rules []apijson.ZtickRule) {
	names := map[string]bool{}
	for _, refusal := range refused {
		names[refusal.Record] = true
	}
	for _, id := range slices.Sorted(maps.Keys(d.rules)) {
		if names[ruleName(id)] {
			rules = append(rules, d.rules[id])
		}
	}
	return rules
}
