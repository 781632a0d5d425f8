// Package cli tests the trivet command as an operator meets it: its messages,
// exit codes, signals and files.
package cli
