// Package cronfile reads the [[cron]] and [throttles] tables of Faktory's configuration
// files, and trivet's own [queues.NAME].
//
// It makes the checks that a node would, so that an error can name the file and the line.
package cronfile

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"trivet/fsm/cron"
	"trivet/runners/cronspec"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

// maxStemBytes leaves room for a number at the end of a name.
const maxStemBytes = 120

var unfitForName = regexp.MustCompile(`^[.:-]|[^A-Za-z0-9._:-]`)

// Files is what some files say together.
type Files struct {
	apijson.Configuration
	// RulePlaces has, for each rule that an entry fires, a file and line that name it.
	RulePlaces map[string]string

	entryPlaces, throttlePlaces, policyPlaces map[string]string // by name
}

// Read reads files in order, as if they were one.
func Read(paths ...string) (*Files, error) {
	f := &Files{RulePlaces: map[string]string{}, entryPlaces: map[string]string{}, throttlePlaces: map[string]string{}, policyPlaces: map[string]string{}}
	var relevant bool
	for _, path := range paths {
		root, err := open(path)
		if err != nil {
			return nil, err
		}
		// The last three are Faktory's other settings, which may share the file.
		root.allow("cron", "throttles", "queues", "faktory", "web", "statsd")
		for _, entry := range root.tables("cron") {
			f.readEntry(entry)
		}
		f.readThrottles(root.table("throttles"))
		f.readPolicies(root.table("queues"))
		if root.fault != nil {
			return nil, root.fault
		}
		relevant = relevant || root.has("cron") || root.has("throttles") || root.has("queues")
	}
	if !relevant {
		return nil, fmt.Errorf("%s: found neither [[cron]] nor [throttles] nor [queues.NAME]", strings.Join(paths, ", "))
	}
	return f, nil
}

func (f *Files) readEntry(t table) {
	t.allow("schedule", "job", "rule", "name", "time_zone", "missed", "grace", "overlap", "retries", "backoff", "timeout")
	entry := apijson.NewCronEntry{
		Name: t.text("name"), Schedule: t.text("schedule"), TimeZone: t.text("time_zone"),
		Missed: cron.Policy(t.text("missed")), GraceSeconds: t.seconds("grace"), Rule: t.text("rule"),
		Overlap: t.text("overlap"), Retries: t.number("retries"), Backoff: t.duration("backoff"), Timeout: t.duration("timeout"),
	}
	stem := entry.Rule
	if t.has("job") {
		entry.Job = readJob(t.table("job"))
		stem = entry.Job.Type
	} else {
		f.RulePlaces[entry.Rule] = t.place("rule")
	}
	entry.Name = cmp.Or(entry.Name, f.freeName(stem))
	// Nodes of an earlier release would misread some forms that the check tidies.
	spec, err := entry.Spec(jobjson.DefaultLimits)
	entry.Schedule = spec.Schedule
	if bad, ok := errors.AsType[*cronspec.FieldError](err); ok {
		t.fail(bad.Field, "%w", bad.Cause)
	}
	if earlier, taken := f.entryPlaces[entry.Name]; taken {
		t.fail("name", "%q is also the name of the entry at %s", entry.Name, earlier)
	}
	f.entryPlaces[entry.Name] = t.place("name")
	f.Cron = append(f.Cron, entry)
}

// freeName names an entry after what it runs, so that it stays the same entry when its times change.
func (f *Files) freeName(stem string) string {
	stem = unfitForName.ReplaceAllString(stem, "_")
	stem = stem[:min(len(stem), maxStemBytes)]
	name := stem
	for number := 2; f.entryPlaces[name] != ""; number++ {
		name = fmt.Sprintf("%s-%d", stem, number)
	}
	return name
}

func readJob(t table) *apijson.CronJob {
	t.allow("type", "queue", "args", "retry", "reserve_for", "backtrace", "custom", "priority")
	job := &apijson.CronJob{
		Type: t.text("type"), Queue: t.text("queue"), Args: asJSON[[]any](t, "args", "a list, such as [1, 2]"),
		ReserveFor: int64(t.seconds("reserve_for")), Backtrace: t.number("backtrace"), Priority: t.number("priority"),
		Custom: asJSON[map[string]any](t, "custom", "a table"),
	}
	if job.Type == "" {
		t.fail("type", "a job needs one")
	}
	if err := jobjson.CheckQueue(cmp.Or(job.Queue, jobjson.DefaultQueue)); err != nil {
		t.fail("queue", "%w", err)
	}
	if t.has("retry") {
		job.Retry = new(t.number("retry"))
	}
	return job
}

func (f *Files) readThrottles(all table) {
	for _, queue := range all.keys() {
		t := all.table(queue)
		t.allow("concurrency", "worker", "timeout")
		throttle := apijson.QueueThrottle{
			Queue: queue, Concurrency: t.number("concurrency"), Worker: t.number("worker"), TimeoutSeconds: t.seconds("timeout"),
		}
		if _, err := throttle.Throttle(); err != nil {
			all.fail(queue, "%w", err)
		}
		if earlier, taken := f.throttlePlaces[queue]; taken {
			all.fail(queue, "the queue also has a throttle at %s", earlier)
		}
		f.throttlePlaces[queue] = all.place(queue)
		f.Throttles = append(f.Throttles, throttle)
	}
}
