package httpapi

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"trivet/fsm/jobs"
	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

const (
	// maxErrorGroups bounds the memory of one request. Errors that are first met after so many are left out.
	maxErrorGroups = 10_000
	// errorPatternBytes is how much of a message tells groups apart.
	errorPatternBytes = 120
	listedJobTypes    = 5
	// noError is the group of jobs that were killed before they had failed.
	noError = "(no error)"
)

// errorGroupOf returns the errtype and the first line of the message, with # for each word that has
// a digit in it. So "no user 17" and "no user 18" are one group, and so are messages with ids or addresses.
func errorGroupOf(failure *jobs.Failure) string {
	if failure == nil {
		return noError
	}
	rest, _, _ := strings.Cut(failure.Message, "\n")
	pattern := make([]byte, 0, errorPatternBytes)
	for rest != "" && len(pattern) < errorPatternBytes {
		size := strings.IndexFunc(rest, func(r rune) bool { return !isIDCharacter(r) })
		if size < 0 {
			size = len(rest)
		}
		word := rest[:max(size, 1)]
		if strings.ContainsAny(word, "0123456789") {
			pattern = append(pattern, '#')
		} else {
			pattern = append(pattern, word...)
		}
		rest = rest[len(word):]
	}
	return strings.ToValidUTF8(failure.ErrType+": "+string(pattern[:min(len(pattern), errorPatternBytes)]), "")
}

func isIDCharacter(r rune) bool {
	return '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || r == '-' || r == '_'
}

func listErrors(r *request) (apijson.Page[apijson.ErrorGroup], error) {
	set, _ := jobjson.ParseSet(cmp.Or(r.choice("set", "retries", "dead"), "retries")) // both are sets
	limit := r.count("limit", defaultPageItems, apijson.MaxPageItems)
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.ErrorGroup]{}, err
	}
	groups := map[string]*apijson.ErrorGroup{}
	for entry := range state.Jobs.Entries(set, 0) {
		if err := r.Context().Err(); err != nil {
			return apijson.Page[apijson.ErrorGroup]{}, err
		}
		job := entry.Job.Unpack()
		name := errorGroupOf(job.Failure)
		if groups[name] == nil && len(groups) < maxErrorGroups {
			groups[name] = &apijson.ErrorGroup{Error: name}
		}
		if group := groups[name]; group != nil {
			addToGroup(group, &job, cmp.Or(job.Failure, &jobs.Failure{FailedAt: entry.Key.At}))
		}
	}
	page := apijson.Page[apijson.ErrorGroup]{Items: []apijson.ErrorGroup{}, Total: len(groups)}
	largestFirst := slices.SortedFunc(maps.Values(groups), func(a, b *apijson.ErrorGroup) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), strings.Compare(a.Error, b.Error))
	})
	for _, group := range largestFirst[:min(limit, len(largestFirst))] {
		page.Items = append(page.Items, *group)
	}
	return page, nil
}

func addToGroup(group *apijson.ErrorGroup, job *jobs.Job, failure *jobs.Failure) {
	group.Count++
	at := failure.FailedAt.Time()
	if group.Count == 1 || at.Before(group.FirstAt) {
		group.FirstAt = at
	}
	if !at.Before(group.LastAt) {
		group.LastAt, group.ErrType, group.Message = at, failure.ErrType, abridge(failure.Message, listedJobBytes)
	}
	if name := job.Name(); len(group.JobTypes) < listedJobTypes && !slices.Contains(group.JobTypes, name) {
		group.JobTypes = append(group.JobTypes, name)
	}
}
