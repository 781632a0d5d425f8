package httpapi

import (
	"bytes"
	"slices"

	"trivet/fsm/jobs"
	"trivet/transport/apijson"
)

func (r *request) search() apijson.Search {
	return apijson.Search{Text: r.text("q"), JobType: r.text("jobtype"), JID: r.text("jid")}
}

// matcher returns the search as a test, for use by one goroutine.
func matcher(s apijson.Search) func(jobs.Entry) bool {
	wanted := appendLower(nil, s.Text)
	var lowered []byte
	holdsText := func(text string) bool {
		lowered = appendLower(lowered[:0], text)
		return bytes.Contains(lowered, wanted)
	}
	return func(entry jobs.Entry) bool {
		job := entry.Job.Head()
		if s.JobType != "" && s.JobType != job.Type || s.JID != "" && s.JID != job.JID {
			return false
		}
		if len(wanted) == 0 {
			return true
		}
		job = entry.Job.Unpack()
		return slices.ContainsFunc([]string{job.JID, job.Type, job.Queue, job.Args, job.Custom}, holdsText) ||
			job.Failure != nil && (holdsText(job.Failure.ErrType) || holdsText(job.Failure.Message))
	}
}

// appendLower folds ASCII only, which is several times quicker than Unicode's rules.
func appendLower(buf []byte, text string) []byte {
	start := len(buf)
	buf = append(buf, text...)
	for i, c := range buf[start:] {
		if 'A' <= c && c <= 'Z' {
			buf[start+i] = c + 'a' - 'A'
		}
	}
	return buf
}
