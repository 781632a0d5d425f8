package httpapi

import (
	"bytes"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"trivet/fsm/jobs"
	"trivet/fsm/jsonpath"
	"trivet/fsm/op"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

func (r *request) search() apijson.Search {
	return apijson.Search{Text: r.text("q"), JobType: r.text("jobtype"), JID: r.text("jid"), Error: r.text("error")}
}

// matcher returns the search as a test, for use by one goroutine.
func matcher(s apijson.Search) func(jobs.Entry) bool {
	finder := newTextFinder(s.Text)
	return func(entry jobs.Entry) bool {
		job := entry.Job.Head()
		if s.JID != "" && s.JID != job.JID {
			return false
		}
		if s.Text == "" && s.Error == "" && (s.JobType == "" || s.JobType == job.Type) {
			return true
		}
		job = entry.Job.Unpack()
		return (s.JobType == "" || s.JobType == job.Type || s.JobType == job.Wrapped()) &&
			(s.Error == "" || s.Error == errorGroupOf(job.Failure)) &&
			(s.Text == "" || finder.inJob(entry.Key, &job))
	}
}

// besideJob is what a row of a listing shows apart from its job.
type besideJob struct {
	wid, state, reason string
	at                 op.Wall
}

// rowMatcher is matcher for a listing, which also finds the rest of a row. Bulk actions go by the job alone.
// A time counts only whole, or a search for a number would find nearly every row.
func rowMatcher(s apijson.Search) func(jobs.Entry, besideJob) bool {
	inJob, finder := matcher(s), newTextFinder(s.Text)
	if s.Text == "" {
		return func(entry jobs.Entry, _ besideJob) bool { return inJob(entry) }
	}
	wanted, err := time.Parse(time.RFC3339, s.Text)
	isWanted := func(at op.Wall) bool { return err == nil && at != 0 && at.Time().Unix() == wanted.Unix() }
	s.Text = ""
	meetsTheRest := matcher(s)
	return func(entry jobs.Entry, row besideJob) bool {
		shown := finder.in(row.wid) || finder.in(row.state) || finder.in(row.reason) || isWanted(row.at) || isWanted(entry.Key.At) || isWanted(entry.EnqueuedAt)
		return shown && meetsTheRest(entry) || inJob(entry)
	}
}

// textFinder looks for a text, in any letter case, in each form in which a job's texts are sent or shown.
type textFinder struct {
	wanted  []byte
	isASCII bool
	key     *jobs.Key // if the text is the key of a job
	lowered []byte
}

func newTextFinder(text string) *textFinder {
	if cut, abridged := strings.CutSuffix(text, "…"); abridged && cut != "" { // as listings end a long text
		text = cut
	}
	f := &textFinder{wanted: []byte(strings.ToLower(text)), isASCII: utf8.RuneCountInString(text) == len(text)}
	if key, err := jobjson.ParseKey(text); err == nil {
		f.key = &key
	}
	return f
}

func (f *textFinder) inJob(key jobs.Key, job *jobs.Job) bool {
	return slices.ContainsFunc([]string{job.JID, job.Type, job.Queue}, f.in) || f.inJSON(job.Args) || f.inJSON(job.Custom) ||
		job.Failure != nil && (f.in(job.Failure.Summary()) || bytes.Contains(f.wanted, []byte("#")) && f.in(errorGroupOf(job.Failure))) ||
		f.key != nil && *f.key == key
}

func (f *textFinder) inJSON(json string) bool {
	return f.in(json) || strings.Contains(json, `\`) && (f.in(jobjson.Readable(json)) || f.in(jsonpath.Unescape(json)))
}

func (f *textFinder) in(text string) bool {
	if !f.isASCII {
		text = strings.ToLower(text)
	}
	// Folding only ASCII is several times quicker than Unicode's rules.
	f.lowered = append(f.lowered[:0], text...)
	for i, c := range f.lowered {
		if 'A' <= c && c <= 'Z' {
			f.lowered[i] = c + 'a' - 'A'
		}
	}
	return bytes.Contains(f.lowered, f.wanted)
}
