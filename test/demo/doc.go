// Package demo is `make demo`: a story of three nodes and a dead leader, told by a test so that
// each line of it is checked.
package demo
