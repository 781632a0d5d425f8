// Package ztick tests the scheduler through real processes: its clients, its
// settings, and what fires when leaders are killed, paused and stopped.
package ztick
