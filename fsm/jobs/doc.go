// Package jobs holds queues, reservations and workers.
//
// A job is in exactly one place: waiting in a queue, reserved for a worker, or
// in the scheduled, retries or dead [Set]. Each placement gets an ID that is
// never used again, so a [Key] means one job for as long as it stays there, and
// nothing afterwards.
//
// A stored job is one string, a [Packed]. Its arguments are bytes that this
// package never looks into.
//
// A job may have [Options]: a batch, uniqueness, an expiry, tracking or a lock.
// All but expiry have a file of their own, and options.go says when each hears of the job.
//
// No command takes time in proportion to the jobs that wait: what deletes many
// lets go of a whole tree, and what picks among many is given their keys. Only
// changing a throttle and reopening a batch look through the reservations.
//
// Reservations run on elapsed time. Schedules, retries, the dead set's expiry
// and the silence of workers run on wall time, which costs no entry before a
// deadline, so idle workers write their heartbeats and nothing else.
package jobs
