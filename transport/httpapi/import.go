package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"

	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

// importPlaces are in the order of [jobs.Place].
var importPlaces = []string{"enqueued", "scheduled", "retries", "dead", "working"}

// importReport is the answer to an import while it is being worked out.
type importReport struct {
	apijson.Imported
	accepted []int // the index of each record in the command
}

// admit notes the verdict on the next record, and reports whether it goes in the command.
func (im *importReport) admit(fault error) bool {
	index := len(im.accepted) + len(im.Refused)
	if fault != nil {
		im.Refused = append(im.Refused, apijson.RefusedRecord{Index: index, Reason: fault.Error()})
	} else {
		im.accepted = append(im.accepted, index)
	}
	return fault == nil
}

// records reads the body of an import. It tries plain decoding before the lenient kind, which spares copies of
// many megabytes. The body need not be UTF-8, since one bad record must not spoil the others.
func (r *request) records(into any) {
	body, err := readBody(r.Request)
	if err != nil {
		r.fail(err)
		return
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if decoder.Decode(into) != nil || len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		r.fail(decodeJSON(body, into))
	}
}

// importCommand can also say what it would do.
type importCommand[S any] interface {
	op.Op[S, []imported.Outcome]
	Preview(*S) []imported.Outcome
}

func runImport[S any](r *request, im importReport, command importCommand[S], dryRun bool, part func(view) *S) (apijson.Imported, error) {
	r.require(len(im.accepted)+len(im.Refused) <= apijson.MaxImportRecords, "a request may hold at most %d records", apijson.MaxImportRecords)
	var outcomes []imported.Outcome
	var err error
	if dryRun {
		var state view
		state, err = r.read()
		if err == nil {
			outcomes = command.Preview(part(state))
		}
	} else {
		outcomes, err = write[S, []imported.Outcome](r, command)
	}
	im.Refused = append([]apijson.RefusedRecord{}, im.Refused...) // never null
	for i, outcome := range outcomes {
		switch outcome {
		case imported.Taken:
			im.Taken++
		case imported.Repeated:
			im.Repeated++
		case imported.Conflict:
			im.Refused = append(im.Refused, apijson.RefusedRecord{Index: im.accepted[i], Reason: "a client has set another with this id, which stays"})
		}
	}
	return im.Imported, err
}

func (s *Server) importFaktory(r *request) (apijson.Imported, error) {
	var given struct {
		DryRun bool                   `json:"dry_run"`
		Queues []apijson.FaktoryQueue `json:"queues"`
		Jobs   []apijson.FaktoryJob   `json:"jobs"`
	}
	r.records(&given)
	var im importReport
	var command jobs.Import
	for _, q := range given.Queues {
		if im.admit(jobjson.CheckQueue(q.Name)) {
			command.Queues = append(command.Queues, jobs.ImportedQueue(q))
		}
	}
	now := s.node.Now().Wall
	for _, j := range given.Jobs {
		place := slices.Index(importPlaces, j.Place)
		r.require(place >= 0, "place must be one of %v", importPlaces)
		r.require(place <= int(jobs.InQueue) || !j.At.IsZero(), "a job in %s needs at", j.Place)
		stored, err := s.cfg.Jobs.ParseStored(j.Job, now)
		if im.admit(err) {
			command.Jobs = append(command.Jobs, jobs.ImportedJob{
				Mark: stored.Mark(j.Twins), Job: stored.Pack(), Place: jobs.Place(place), At: jobjson.NearestWall(j.At),
				EnqueuedAt: stored.EnqueuedAt, WID: j.WID, ReservedAt: jobjson.NearestWall(j.ReservedAt),
			})
		}
	}
	return runImport(r, im, &command, given.DryRun, func(v view) *jobs.State { return v.Jobs })
}

func (s *Server) importZtick(r *request) (apijson.Imported, error) {
	var given struct {
		DryRun bool                `json:"dry_run"`
		Rules  []apijson.ZtickRule `json:"rules"`
		Jobs   []apijson.ZtickJob  `json:"jobs"`
	}
	r.records(&given)
	var im importReport
	var command schedule.Import
	for _, rule := range given.Rules {
		runner, err := s.cfg.Rules.Check(schedule.Runner{Kind: rule.Runner, Args: rule.Args})
		if im.admit(err) {
			command.Rules = append(command.Rules, schedule.SetRule{ID: rule.ID, Pattern: rule.Pattern, Runner: runner})
		}
	}
	for _, job := range given.Jobs {
		var err error
		if !op.WallOf(job.At).Time().Equal(job.At) {
			err = errors.New("at must be a time from the years 1678 to 2261")
		}
		if im.admit(err) {
			command.Jobs = append(command.Jobs, schedule.SetJob{ID: job.ID, At: op.WallOf(job.At)})
		}
	}
	return runImport(r, im, &command, given.DryRun, func(v view) *schedule.State { return v.Schedule })
}

func forgetFaktory(r *request) (apijson.Changed, error) {
	return changed(write(r, &jobs.ForgetImports{}))
}

func forgetZtick(r *request) (apijson.Changed, error) {
	return changed(write(r, &schedule.ForgetImports{}))
}
