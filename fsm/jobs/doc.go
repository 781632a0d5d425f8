// Package jobs holds queues, reservations and workers.
//
// A job is in exactly one place: waiting in a queue, reserved for a worker, or
// in the scheduled, retries or dead [Set]. Once it has ended, the history remembers it
// for a while. Each placement gets an ID that is never used again, so a [Key] means
// one job for as long as it stays there, and nothing afterwards.
//
// A stored job is one string, a [Packed]. Its arguments are kept as bytes, and
// only a [Policy] that groups by them looks inside.
//
// life.go has every transition of a job, and is the place to start reading. A job may
// have [Options]: a batch, uniqueness, an expiry, tracking or a lock. Those features, throttles,
// policies and history keep their state in files of their own, and the transitions call them.
//
// No command takes time in proportion to the jobs that wait. One that deletes them all
// drops a whole tree, and one that acts on some of them is given their keys. What that
// means for their batches and locks is spread over the next entries; see deferred.go.
// Only a change of a throttle or a policy visits reservations, and only those of its queue.
//
// Reservations run on elapsed time. Schedules, retries, the dead set's expiry
// and the silence of workers run on wall time, which costs no entry before a
// deadline, so idle workers write their heartbeats and nothing else.
package jobs
