// Package lock tests `trivet lock` as people use it: under a shell on a terminal, under signals, and through restarts.
package lock
