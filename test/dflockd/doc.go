// Package dflockd tests locks, leases and pushes on real processes, through
// failovers, pauses and restores.
package dflockd
