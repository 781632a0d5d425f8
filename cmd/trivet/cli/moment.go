package cli

import (
	"fmt"
	"os"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/runners/parse"
)

// moment reads the time that a flag or an argument gives. Every command reads its times with it.
func moment(name, text string) (time.Time, error) {
	at, err := parse.Time(text, time.Now())
	if err != nil {
		return at, exit.Usagef("%s: %w", name, err)
	}
	return at, nil
}

// warnIfPast says what follows from a time that is past, unless that is about now.
func warnIfPast(at time.Time, consequence string) {
	if time.Since(at) > time.Second {
		fmt.Fprintf(os.Stderr, "trivet: warning: %s is in the past, so %s\n", at.Format(time.RFC3339Nano), consequence)
	}
}
