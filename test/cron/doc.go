// Package cron tests, on real processes, recurring schedules and the runners that act inside the cluster.
package cron
