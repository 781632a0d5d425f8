// Package demo is `make demo`: a story of clients that outlive their own node, told by a test so
// that each line of it is checked.
package demo
