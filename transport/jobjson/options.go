package jobjson

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"trivet/fsm/jobs"
)

// MaxLockBytes limits the key of a job's lock.
const MaxLockBytes = 1024

// StageNames are Faktory's names for the callbacks of a batch.
var StageNames = [...]string{jobs.Complete: "complete", jobs.Success: "success", jobs.Death: "death"}

// TrackStateNames are Faktory's names for the states of a tracked job.
var TrackStateNames = [...]string{
	jobs.Enqueued: "enqueued", jobs.Working: "working", jobs.Succeeded: "success", jobs.Failed: "failed", jobs.Died: "dead",
	jobs.Untracked: "unknown",
}

// readOptions gives a job the options that its custom asks for. Those keys are case-sensitive.
func readOptions(job *jobs.Job) error {
	if job.Custom == "" {
		return nil
	}
	var f fields
	var o jobs.Options
	var expiresAt, uniqueUntil string
	for name, v := range value(job.Custom).pairs() {
		switch name.unquote() {
		case "bid":
			o.Batch = f.text("custom.bid", v)
		case "unique_for":
			o.UniqueFor = f.seconds("custom.unique_for", v)
		case "unique_until":
			uniqueUntil = f.text("custom.unique_until", v)
		case "expires_at":
			expiresAt = f.text("custom.expires_at", v)
		case "expires_in":
			o.ExpiresIn = f.seconds("custom.expires_in", v)
		case "track":
			o.Track = v == "1" || v == "true"
		case "lock":
			o.Lock = f.text("custom.lock", v)
		}
	}
	if o.UniqueFor > 0 {
		o.UniqueKey, o.UniqueUntilStart = uniqueKey(job.Queue, job.Type, job.Args), uniqueUntil == "start"
		if uniqueUntil != "" && uniqueUntil != "start" && uniqueUntil != "success" {
			f.mismatch("custom.unique_until", "success or start")
		}
	}
	if len(o.Lock) > MaxLockBytes || strings.ContainsAny(o.Lock, "\r\n") {
		f.mismatch("custom.lock", fmt.Sprintf("one line of at most %d bytes", MaxLockBytes))
	}
	if expiresAt != "" {
		at, err := ParseTime("custom.expires_at", expiresAt)
		if err != nil {
			return err
		}
		o.ExpiresAt = max(at, 1) // 0 would mean never
	}
	job.SetOptions(o)
	return f.err
}

// uniqueKey is stored, so it never changes.
func uniqueKey(queue, jobType, args string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %q %s", queue, jobType, args))
	return string(sum[:])
}

// seconds reads a length of time, where null, false and 0 mean none.
func (f *fields) seconds(name string, v value) time.Duration {
	const most = 100 * 365 * 24 * 3600
	if v == null || v == "false" {
		return 0
	}
	number, err := strconv.ParseFloat(string(v), 64)
	if err != nil || number < 0 {
		f.mismatch(name, "a number of seconds, and not negative")
		return 0
	}
	return time.Duration(math.Ceil(min(number, most) * float64(time.Second)))
}

// appendCustom writes custom with the keys that the server owns, in place of any pushed ones.
func appendCustom(buf []byte, custom value, o *jobs.Options) []byte {
	start := len(buf)
	if custom != "" {
		for name, v := range custom.pairs() {
			key := name.unquote()
			if key == "fence" && o.Lock != "" || o.CallbackOf != "" && (key == "bid" || key == "_bid" || key == "_cb") {
				continue
			}
			buf = append(append(append(append(buf, ','), name...), ':'), v...)
		}
	}
	if o.CallbackOf != "" {
		buf = appendText(appendText(buf, `,"_bid":`, o.CallbackOf), `,"_cb":`, StageNames[o.Stage])
	}
	if o.Fence != 0 {
		buf = strconv.AppendUint(append(buf, `,"fence":`...), o.Fence, 10)
	}
	if len(buf) == start {
		return buf
	}
	return append(slices.Insert(buf, start+len(","), []byte(`"custom":{`)...), '}')
}
