// Package soak keeps every feature of three nodes in use through a proxy, and checks that what the
// processes use levels off. `make soak DURATION=30m` runs it, and it needs Linux.
//
// The load is light and steady, and all that it stores is bounded or expires within a minute. The
// first third of a run is for the state to fill up. The run fails if a client got an error, or if
// the median of a gauge in the last third is above that of the middle third by more than its tolerance.
// A run of less than a few minutes may fail only because resident memory has yet to settle.
package soak
