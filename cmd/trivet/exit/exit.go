// Package exit holds the exit codes that all commands share, and the error that carries one.
package exit

import (
	"errors"
	"fmt"
)

// Scripts depend on these codes, so they never change.
const (
	Failed      = 1
	Usage       = 2 // wrong arguments or settings
	Unavailable = 3 // no node answered, or the cluster has no leader
)

type codedError struct {
	error
	code int
}

func (e codedError) Unwrap() error { return e.error }

// With returns err, marked to end the process with the given code.
func With(code int, err error) error { return codedError{err, code} }

// Usagef returns an error that ends the process with Usage.
func Usagef(format string, args ...any) error { return With(Usage, fmt.Errorf(format, args...)) }

// Code returns the code that err was marked with, if any.
func Code(err error) (code int, marked bool) {
	coded, marked := errors.AsType[codedError](err)
	return coded.code, marked
}
