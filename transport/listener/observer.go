package listener

import "time"

// An Observer hears of each command that a server answers, and must be quick. command is a
// name from the server's own table, or "" for any other, so there are few. A nil one hears nothing.
type Observer func(command string, took time.Duration, failed bool)

// Done reports a command that began at the given time.
func (o Observer) Done(command string, began time.Time, err error) {
	if o != nil {
		o(command, time.Since(began), err != nil)
	}
}
