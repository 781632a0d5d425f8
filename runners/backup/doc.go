// Package backup keeps backups in a directory or an S3 bucket, and has the leader make them on a schedule.
//
// Invariants:
//   - A backup has its name only once it is whole.
//   - An older backup is removed only after a newer one has been read back, and only if this cluster's schedule made it.
//   - Each period has one backup, whichever nodes lead in it.
//   - No command, and no change of leader, waits for a store.
package backup
