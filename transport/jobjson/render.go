package jobjson

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

// namesBytes is ample for what JSON adds to a typical job, so that a large one is not copied twice.
const namesBytes = 512

// Append adds a stored job to buf as compact JSON, with its fields in Faktory's order.
func Append(buf []byte, entry jobs.Entry) []byte {
	job, start := entry.Job.Unpack(), len(buf)
	buf = slices.Grow(buf, len(entry.Job)+namesBytes)
	buf = appendText(buf, `{"jid":`, job.JID)
	buf = appendText(buf, `,"queue":`, job.Queue)
	buf = appendText(buf, `,"jobtype":`, job.Type)
	buf = append(append(buf, `,"args":`...), job.Args...)
	if job.CreatedText != "" {
		buf = appendText(buf, `,"created_at":`, job.CreatedText)
	} else {
		buf = appendTime(buf, `,"created_at":`, job.Created)
	}
	if entry.EnqueuedAt != 0 {
		buf = appendTime(buf, `,"enqueued_at":`, entry.EnqueuedAt)
	}
	if job.At != "" {
		buf = appendText(buf, `,"at":`, job.At)
	}
	if job.ReserveSeconds != 0 {
		buf = appendInteger(buf, `,"reserve_for":`, job.ReserveSeconds)
	}
	buf = appendInteger(buf, `,"retry":`, job.Retry)
	if job.Backtrace != 0 {
		buf = appendInteger(buf, `,"backtrace":`, job.Backtrace)
	}
	if job.Failure != nil {
		buf = appendFailure(buf, job.Failure)
	}
	if o := job.Options(); o != nil {
		buf = appendCustom(buf, value(job.Custom), o)
	} else if job.Custom != "" {
		buf = append(append(buf, `,"custom":`...), job.Custom...)
	}
	mendSurrogates(buf[start:])
	return append(buf, '}')
}

func appendFailure(buf []byte, failure *jobs.Failure) []byte {
	buf = appendInteger(buf, `,"failure":{"retry_count":`, failure.RetryCount)
	buf = appendInteger(buf, `,"remaining":`, failure.Remaining)
	buf = appendTime(buf, `,"failed_at":`, failure.FailedAt)
	if failure.NextAt != 0 {
		buf = appendTime(buf, `,"next_at":`, failure.NextAt)
	}
	buf = appendText(buf, `,"message":`, failure.Message)
	buf = appendText(buf, `,"errtype":`, failure.ErrType)
	if len(failure.Backtrace) > 0 {
		before := `,"backtrace":[`
		for _, line := range failure.Backtrace {
			buf, before = appendText(buf, before, line), ","
		}
		buf = append(buf, ']')
	}
	return append(buf, '}')
}

func appendInteger(buf []byte, before string, number int64) []byte {
	return strconv.AppendInt(append(buf, before...), number, 10)
}

func appendTime(buf []byte, before string, at op.Wall) []byte {
	buf = append(append(buf, before...), '"')
	return append(at.Time().AppendFormat(buf, time.RFC3339Nano), '"')
}

// appendText quotes text, which must be UTF-8.
func appendText(buf []byte, before, text string) []byte {
	buf = append(append(buf, before...), '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			buf = append(buf, '\\', c)
		case c == '\n':
			buf = append(buf, `\n`...)
		case c < ' ':
			buf = fmt.Appendf(buf, `\u%04x`, c)
		default:
			buf = append(buf, c)
		}
	}
	return append(buf, '"')
}

// FormatKey returns a job's key as text that is safe in a URL and exact in JavaScript.
func FormatKey(key jobs.Key) string { return fmt.Sprintf("%d_%d", key.At, key.ID) }

// ParseKey is the inverse of [FormatKey].
func ParseKey(text string) (jobs.Key, error) {
	atText, idText, _ := strings.Cut(text, "_")
	at, atErr := strconv.ParseInt(atText, 10, 64)
	id, idErr := strconv.ParseUint(idText, 10, 64)
	if atErr != nil || idErr != nil {
		return jobs.Key{}, fmt.Errorf("%.64q is not the key of a job", text)
	}
	return jobs.Key{At: op.Wall(at), ID: id}, nil
}
