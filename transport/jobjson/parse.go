// Package jobjson is Faktory's JSON form of a job, for every transport that
// takes or shows jobs: parsing, rendering, and filters on that form. It commits nothing.
//
// A job is checked here, once, before it reaches the log. The values of args and
// custom are compacted and otherwise kept as bytes, so numbers stay exact.
// The text of every error names its cause and is fit to show a client.
package jobjson

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

const (
	// DefaultQueue takes the jobs that name no queue.
	DefaultQueue = "default"
	// MaxDepth limits the nesting of a job, whose own braces are the first level.
	MaxDepth = 256
)

var (
	errNoJID           = errors.New("jid is required")
	errNoType          = errors.New("jobtype is required")
	errNoArgs          = errors.New("args is required")
	errLongReservation = fmt.Errorf("reserve_for may be at most %d seconds", jobs.MaxReserveSeconds)
)

// faktoryReasons are Faktory's words for the jobs that a PUSHB refuses. Clients compare them.
var faktoryReasons = map[error]string{
	errNoJID:           "jobs must have a reasonable jid parameter",
	errNoType:          "jobs must have a jobtype parameter",
	errNoArgs:          "jobs must have an args parameter",
	errLongReservation: "jobs cannot be reserved for more than one day",
}

// Limits bounds what one request may push.
type Limits struct {
	JobBytes  int // of one job's compact JSON
	BatchJobs int
	// KeepPriority stores a job's priority, which a cluster below [op.ResilienceLevel] would refuse.
	KeepPriority bool
}

// DefaultLimits are far above what Faktory's users are advised to send.
var DefaultLimits = Limits{JobBytes: 8 << 20, BatchJobs: 100_000}

// Parse checks one job and fills in its defaults, with now as its time of creation.
func (l Limits) Parse(data []byte, now op.Wall) (jobs.Job, error) {
	job, err := l.parsePlain(data, now)
	if err == nil {
		err = readOptions(&job)
	}
	return job, err
}

// parsePlain gives no meaning to the keys of custom.
func (l Limits) parsePlain(data []byte, now op.Wall) (jobs.Job, error) {
	object, err := compact(data)
	if err != nil {
		return jobs.Job{}, err
	}
	job, err := decode(object)
	if err != nil {
		return jobs.Job{}, err
	}
	err = l.normalize(&job, object, now)
	return job, err
}

// ParseBatch checks an array of jobs. A job that breaks a rule is left out, and
// refused says why by its jid. Bad JSON or a wrong type spoils the whole batch.
func (l Limits) ParseBatch(data []byte, now op.Wall) (accepted []jobs.Packed, refused map[string]string, err error) {
	array, err := compact(data)
	if err != nil {
		return nil, nil, err
	}
	if array[0] != '[' {
		return nil, nil, errors.New("a batch must be an array of jobs")
	}
	refused = map[string]string{}
	count := 0
	for object := range array.parts() {
		count++
		if count > l.BatchJobs {
			return nil, nil, fmt.Errorf("a batch may hold at most %d jobs", l.BatchJobs)
		}
		job, err := decode(object)
		if err != nil {
			return nil, nil, fmt.Errorf("job %d: %w", count, err)
		}
		err = cmp.Or(l.normalize(&job, object, now), readOptions(&job))
		if err != nil {
			refused[job.JID] = cmp.Or(faktoryReasons[err], err.Error())
			continue
		}
		accepted = append(accepted, job.Pack())
	}
	return accepted, refused, nil
}

// ParseCallback is [Limits.Parse] for the callback of a batch, which need not have a jid.
// It returns an empty job for none.
func (l Limits) ParseCallback(data []byte, now op.Wall) (jobs.Packed, error) {
	if len(data) == 0 || value(data) == null {
		return "", nil
	}
	object, err := compact(data)
	if err != nil {
		return "", err
	}
	job, err := decode(object)
	if err != nil {
		return "", err
	}
	job.JID = cmp.Or(job.JID, rand.Text())
	err = cmp.Or(l.normalize(&job, object, now), readOptions(&job))
	return job.Pack(), err
}

// ParseJID returns the jid of an object that must have one.
func ParseJID(data []byte) (string, error) {
	object, err := compact(data)
	if err != nil {
		return "", err
	}
	if object[0] != '{' {
		return "", errors.New("expected an object with a jid")
	}
	var f fields
	var jid string
	for name, v := range object.members() {
		if name == "jid" {
			jid = f.text(name, v)
		}
	}
	if f.err == nil && jid == "" {
		return "", errNoJID
	}
	return jid, f.err
}

// decode checks types only. It drops unknown and read-only fields.
func decode(object value) (jobs.Job, error) { return decodeOver(jobs.Job{}, object) }

// decodeOver is decode with defaults for the fields that the object lacks.
func decodeOver(job jobs.Job, object value) (jobs.Job, error) {
	if object[0] != '{' {
		return jobs.Job{}, errors.New("a job must be an object")
	}
	var f fields
	job.Retry = jobs.DefaultRetry
	for name, v := range object.members() {
		switch name {
		case "jid":
			job.JID = f.text(name, v)
		case "jobtype":
			job.Type = f.text(name, v)
		case "queue":
			job.Queue = f.text(name, v)
		case "args":
			job.Args = string(f.raw(name, v, '[', "an array"))
		case "custom":
			job.Custom = string(f.raw(name, v, '{', "an object"))
		case "at":
			job.At = f.text(name, v)
		case "created_at":
			job.CreatedText = f.text(name, v)
		case "retry":
			job.Retry = f.integer(name, v, jobs.DefaultRetry)
		case "reserve_for":
			job.ReserveSeconds = f.integer(name, v, 0)
		case "priority":
			job.Priority = priorityOf(v)
		case "backtrace":
			job.Backtrace, job.HasBacktrace = f.integer(name, v, 0), v != null
		}
	}
	return job, f.err
}

// priorityOf returns 0 for the default. Any value that is no priority counts as that, since most queues ignore the field.
func priorityOf(v value) int64 {
	priority, _ := strconv.ParseFloat(strings.Trim(string(v), `"`), 64)
	if valid := 1 <= priority && priority <= jobs.MaxPriority; !valid || int64(priority) == jobs.DefaultPriority {
		return 0
	}
	return int64(priority)
}

// normalize applies the rules and defaults to a job that was decoded from source.
func (l Limits) normalize(job *jobs.Job, source value, now op.Wall) error {
	switch size, depth := source.measure(); {
	case size > l.JobBytes:
		return fmt.Errorf("job is too large: %d bytes, and the limit is %d", size, l.JobBytes)
	case depth > MaxDepth:
		return fmt.Errorf("job is nested too deeply: the limit is %d levels", MaxDepth)
	case job.JID == "":
		return errNoJID
	case job.Type == "":
		return errNoType
	case job.Args == "":
		return errNoArgs
	case job.ReserveSeconds > jobs.MaxReserveSeconds:
		return errLongReservation
	}
	job.Queue = cmp.Or(job.Queue, DefaultQueue)
	if err := CheckQueue(job.Queue); err != nil {
		return err
	}
	if !l.KeepPriority {
		job.Priority = 0
	}
	if job.Custom == "{}" {
		job.Custom = ""
	}
	if job.CreatedText == "" {
		job.Created = now
	}
	var err error
	job.Due, err = ParseTime("at", job.At)
	return err
}

// ParseTime reads the named field. It returns 0 for an empty one, and for any time up to 1970.
func ParseTime(name, text string) (op.Wall, error) {
	if text == "" {
		return 0, nil
	}
	at, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return 0, fmt.Errorf("%s must be an RFC 3339 time, such as 2030-01-02T03:04:05Z", name)
	}
	return NearestWall(at), nil
}

// CheckQueue says what is wrong with the name of a queue, if anything.
func CheckQueue(name string) error {
	if !jobs.ValidQueue(name) {
		return fmt.Errorf("queue must be 1 to %d of the characters A-Z a-z 0-9 . _ -", jobs.MaxQueueBytes)
	}
	return nil
}
