// Package workflows tests batches, unique, expiring and tracked jobs, throttles and job locks on real processes.
package workflows
