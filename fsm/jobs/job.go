package jobs

import (
	"encoding/binary"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

const (
	// DefaultRetry is how often a job that does not say is retried.
	DefaultRetry = 25
	// MaxReserveSeconds is the longest that a job may ask to be reserved for.
	MaxReserveSeconds = 86400

	minReserveSeconds     = 60
	defaultReserveSeconds = 1800
)

// Job is a unit of work, with its fields laid out.
type Job struct {
	Queue          string
	JID            string
	Type           string
	ReserveSeconds int64   // as pushed; 0 for the default
	Due            op.Wall // 0 to run at once

	Args   string // compact JSON
	Custom string // compact JSON; may be empty
	At     string // Due, as the producer wrote it

	CreatedText string  // as the producer wrote it
	Created     op.Wall // stands in for an empty CreatedText

	Retry        int64 // 0 discards a failed job; below 0 it dies at once
	Backtrace    int64 // lines of a failure to keep
	HasBacktrace bool  // false leaves the number to the [Fail] command

	Failure *Failure // the latest, if any
	// Extras holds its [Options]. [Push] refuses it; [Submit] takes it.
	Extras string

	// These two exist from [op.ResilienceLevel] on. A job without them is packed as it was before.
	Priority int64  // 1 to [MaxPriority], or 0 for [DefaultPriority]; only a [Policy] gives it meaning
	attempts string // see [Job.Attempts]
}

// Packed is a [Job] in one immutable string, so that the garbage collector follows
// only one pointer for each job. The fields that every transition needs come first.
type Packed string

// Pack encodes j.
func (j *Job) Pack() Packed {
	var failure []byte
	if j.Failure != nil {
		failure = codec.Append(nil, j.Failure)
	}
	var hasBacktrace int64
	if j.HasBacktrace {
		hasBacktrace = 1
	}
	var small [512]byte
	buf := appendTexts(small[:0], j.Queue, j.JID, j.Type)
	buf = appendNumbers(buf, j.ReserveSeconds, int64(j.Due))
	buf = appendTexts(buf, j.Args, j.Custom, j.At, j.CreatedText, j.Extras, string(failure))
	buf = appendNumbers(buf, int64(j.Created), j.Retry, j.Backtrace, hasBacktrace)
	if j.Priority != 0 || j.attempts != "" {
		buf = appendTexts(appendNumbers(buf, j.Priority), j.attempts)
	}
	return Packed(buf)
}

// Head returns the job with only Queue, JID, Type, ReserveSeconds and Due filled in.
func (p Packed) Head() Job {
	u := unpacker{rest: string(p)}
	return u.head()
}

// Unpack returns the job, whose strings share p's memory.
func (p Packed) Unpack() Job {
	job, _ := p.unpack() // checked by Push
	return job
}

func (p Packed) unpack() (job Job, ok bool) {
	u := unpacker{rest: string(p)}
	job = u.head()
	job.Args, job.Custom, job.At, job.CreatedText, job.Extras = u.text(), u.text(), u.text(), u.text(), u.text()
	if failure := u.text(); failure != "" {
		job.Failure = new(Failure)
		u.broken = codec.Decode([]byte(failure), job.Failure) != nil
	}
	job.Created, job.Retry, job.Backtrace, job.HasBacktrace = op.Wall(u.number()), u.number(), u.number(), u.number() == 1
	if u.rest != "" {
		job.Priority, job.attempts = u.number(), u.text()
		u.broken = u.broken || job.Priority == 0 && job.attempts == ""
	}
	return job, !u.broken && u.rest == ""
}

// unpackNew is unpack for a job that comes from outside, and so has made no attempt.
func (p Packed) unpackNew(tx *op.Tx) (job Job, ok bool) {
	job, ok = p.unpack()
	return job, ok && job.attempts == "" && (job.Priority == 0 || tx.Level >= op.ResilienceLevel)
}

// jid finds that field without unpacking the others.
func (p Packed) jid() string {
	u := unpacker{rest: string(p)}
	u.text()
	return u.text()
}

// extras finds that field without unpacking the others.
func (p Packed) extras() string {
	u := unpacker{rest: string(p)}
	_, _, _, _, _ = u.text(), u.text(), u.text(), u.number(), u.number()
	_, _, _, _ = u.text(), u.text(), u.text(), u.text()
	return u.text()
}

func (j *Job) reserveFor() time.Duration {
	if j.ReserveSeconds == 0 {
		return defaultReserveSeconds * time.Second
	}
	return time.Duration(min(max(j.ReserveSeconds, minReserveSeconds), MaxReserveSeconds)) * time.Second
}

func appendTexts(buf []byte, texts ...string) []byte {
	for _, text := range texts {
		buf = append(binary.AppendVarint(buf, int64(len(text))), text...)
	}
	return buf
}

func appendNumbers(buf []byte, numbers ...int64) []byte {
	for _, number := range numbers {
		buf = binary.AppendVarint(buf, number)
	}
	return buf
}

// unpacker reads fields without copying them, which a [codec.Codec] cannot.
type unpacker struct {
	rest   string
	broken bool
}

func (u *unpacker) head() Job {
	return Job{Queue: u.text(), JID: u.text(), Type: u.text(), ReserveSeconds: u.number(), Due: op.Wall(u.number())}
}

func (u *unpacker) number() int64 {
	if u.rest != "" && u.rest[0] < 0x80 { // most take one byte
		small := int64(u.rest[0])
		u.rest = u.rest[1:]
		return small>>1 ^ -(small & 1)
	}
	number, size := binary.Varint([]byte(u.rest[:min(len(u.rest), binary.MaxVarintLen64)]))
	if size <= 0 {
		u.rest, u.broken = "", true
		return 0
	}
	u.rest = u.rest[size:]
	return number
}

func (u *unpacker) text() string {
	size := u.number()
	if size < 0 || size > int64(len(u.rest)) {
		u.rest, u.broken = "", true
		return ""
	}
	text := u.rest[:size]
	u.rest = u.rest[size:]
	return text
}

// Key names a job in its queue, where At is 0, or in its set.
type Key struct {
	At op.Wall // when it is due or, in the dead set, when it died
	ID uint64
}

// Fields implements [codec.Value].
func (k *Key) Fields(c *codec.Codec) {
	codec.Int(c, &k.At)
	codec.Uint(c, &k.ID)
}

// Entry is a job in its place.
type Entry struct {
	Key        Key
	EnqueuedAt op.Wall // the latest time; 0 if it has never been in a queue
	Job        Packed
}

// Fields implements [codec.Value].
func (e *Entry) Fields(c *codec.Codec) {
	e.Key.Fields(c)
	codec.Int(c, &e.EnqueuedAt)
	codec.String(c, &e.Job)
}
