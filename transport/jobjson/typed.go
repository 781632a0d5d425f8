package jobjson

import (
	"bytes"
	"cmp"
	"crypto/rand"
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

// ParseTyped is [Limits.Parse] for a job that a person may have typed. It needs no jid or args, and takes
// numbers, durations and times in every form that package parse does. An unknown or repeated
// field is an error, since dropping it could run the job in the wrong queue or at the wrong time.
func (l Limits) ParseTyped(data []byte, now op.Wall) (jobs.Job, error) {
	object, err := compact(data)
	if err != nil {
		return jobs.Job{}, err
	}
	if object[0] == '{' {
		if err := checkNames(object); err != nil {
			return jobs.Job{}, err
		}
		object, err = inStrictForms(object, "", now)
		if err != nil {
			return jobs.Job{}, err
		}
	}
	job, err := decodeOver(jobs.Job{JID: rand.Text(), Args: "[]"}, object)
	if err != nil {
		return jobs.Job{}, err
	}
	err = cmp.Or(l.normalize(&job, object, now), readOptions(&job))
	return job, err
}

func checkNames(object value) error {
	seen := map[string]bool{}
	for name := range object.members() {
		switch {
		case seen[name]:
			return fmt.Errorf("%s is given more than once", name)
		case slices.Contains(optionKeys, name):
			return fmt.Errorf("unknown field %q: it belongs inside custom", name)
		case !slices.Contains(jobFields, name) && !slices.Contains(ignoredFields, name):
			return fmt.Errorf("unknown field %.64q: a job has %s", name, strings.Join(jobFields, ", "))
		}
		seen[name] = true
	}
	return nil
}

// inStrictForms rewrites the numbers and times of a job, or of its custom, in the forms that
// the wire takes and workers can parse. Values that already have those forms stay as they are.
func inStrictForms(object value, prefix string, now op.Wall) (value, error) {
	strict := []byte{'{'}
	for name, v := range object.pairs() {
		path := prefix + name.unquote()
		if prefix == "" {
			path = strings.ToLower(path)
		}
		var err error
		switch {
		case path == "custom" && v[0] == '{':
			v, err = inStrictForms(v, "custom.", now)
			if err != nil {
				return "", err
			}
		case v[0] == '"' || v[0] == '-' || '0' <= v[0] && v[0] <= '9':
			v, err = inStrictForm(path, v, now)
			if err != nil {
				return "", fmt.Errorf("%s: %w", path, err)
			}
		}
		strict = append(append(append(append(strict, name...), ':'), v...), ',')
	}
	return value(append(bytes.TrimSuffix(strict, []byte(",")), '}')), nil
}

// inStrictForm takes a string or a number.
func inStrictForm(path string, v value, now op.Wall) (value, error) {
	text, quoted := string(v), v[0] == '"'
	if quoted {
		text = v.unquote()
	}
	integer := func(number int64, err error) (value, error) { return value(strconv.FormatInt(number, 10)), err }
	switch path {
	case "retry", "backtrace":
		return integer(parse.Int(text))
	case "reserve_for":
		return integer(parse.Seconds(text))
	case "custom.unique_for", "custom.expires_in":
		if quoted {
			return integer(parse.Seconds(text))
		}
	case "at", "custom.expires_at":
		if _, err := ParseTime(path, text); err != nil {
			at, err := parse.Time(text, now.Time())
			return value(strconv.Quote(at.UTC().Format(time.RFC3339Nano))), err
		}
	}
	return v, nil
}
