package jobjson

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/runners/parse"
)

var (
	// jobFields are the fields that mean something in a pushed job.
	jobFields = []string{"jid", "jobtype", "queue", "args", "custom", "at", "created_at", "retry", "reserve_for", "backtrace", "priority"}
	// ignoredFields are sent by some of Faktory's clients, and are part of a fetched job that is pushed again.
	ignoredFields = []string{"enqueued_at", "failure"}
	// optionKeys are the keys of custom that readOptions knows.
	optionKeys = []string{"bid", "unique_for", "unique_until", "expires_at", "expires_in", "track", "lock"}
)

// ParseTyped is [Limits.Parse] for a job that a person may have typed. It needs no jid or args,
// and its at may be in any form that [parse.Time] takes. An unknown field is an error, since
// dropping a misspelled one would run the job in the wrong queue or at the wrong time.
func (l Limits) ParseTyped(data []byte, now op.Wall) (jobs.Job, error) {
	object, err := compact(data)
	if err != nil {
		return jobs.Job{}, err
	}
	job, err := decodeOver(jobs.Job{JID: rand.Text(), Args: "[]"}, withPlainNumbers(object))
	if err != nil {
		return jobs.Job{}, err
	}
	if err := checkNames(object); err != nil {
		return jobs.Job{}, err
	}
	job.At, err = asRFC3339(job.At, now)
	if err != nil {
		return jobs.Job{}, fmt.Errorf("at: %w", err)
	}
	err = cmp.Or(l.normalize(&job, object, now), readOptions(&job))
	return job, err
}

// withPlainNumbers rewrites "3", 3.0 and, for reserve_for, "30m" as integers. It leaves what it cannot read for decode to refuse.
func withPlainNumbers(object value) value {
	if object[0] != '{' {
		return object
	}
	plain := []byte{'{'}
	for name, v := range object.pairs() {
		text, number, err := strings.Trim(string(v), `"`), int64(0), errors.ErrUnsupported
		switch strings.ToLower(name.unquote()) {
		case "retry", "backtrace":
			number, err = parse.Int(text)
		case "reserve_for":
			number, err = parse.Seconds(text)
		}
		if err == nil {
			v = value(strconv.FormatInt(number, 10))
		}
		plain = append(append(append(append(plain, name...), ':'), v...), ',')
	}
	return value(append(bytes.TrimSuffix(plain, []byte(",")), '}'))
}

func checkNames(object value) error {
	for name := range object.members() {
		switch {
		case slices.Contains(jobFields, name) || slices.Contains(ignoredFields, name):
		case slices.Contains(optionKeys, name):
			return fmt.Errorf("unknown field %q: it belongs inside custom", name)
		default:
			return fmt.Errorf("unknown field %.64q: a job has %s", name, strings.Join(jobFields, ", "))
		}
	}
	return nil
}

// asRFC3339 rewrites a time in the one form that workers can parse.
func asRFC3339(text string, now op.Wall) (string, error) {
	if _, err := ParseTime("at", text); err == nil {
		return text, nil
	}
	at, err := parse.Time(text, now.Time())
	return at.UTC().Format(time.RFC3339Nano), err
}
